// The package as users install it, away from the checkout.
import { cpSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { casePath, EXAMPLE, repo, scratchFolder } from '../helpers/run.js';

const { tool, path, write } = scratchFolder('mirfence-test-');
const manifest = JSON.parse(readFileSync(repo('package.json'), 'utf8'));

function fromTarball() {
  // npm pack builds, so it runs on a copy: other tests are using dist/.
  cpSync(path('source'), path('packed'), { recursive: true });
  tool('ln', ['-s', repo('node_modules'), 'packed/node_modules']);
  tool('npm', ['pack'], { cwd: path('packed') });
  return path(`packed/mirfence-${manifest.version}.tgz`);
}

function commitSource() {
  const git = (...args) =>
    tool('git', [
      '-C',
      'source',
      '-c',
      'user.name=test',
      '-c',
      'user.email=test@example.invalid',
      '-c',
      'commit.gpgsign=false',
      ...args,
    ]);
  git('init');
  git('add', '.');
  git('commit', '-m', 'Snapshot');
}

const fromGit = () => `git+${pathToFileURL(path('source'))}`;

beforeAll(() => {
  for (const part of [
    '.gitignore',
    'LICENSE',
    'README.md',
    'package.json',
    'package-lock.json',
    'tsconfig.json',
    'docs',
    'grammar',
    'scripts',
    'src',
  ]) {
    cpSync(repo(part), path(`source/${part}`), { recursive: true });
  }
  commitSource();
});

describe.each([
  ['tarball', fromTarball],
  ['git', fromGit],
])('installed from %s', (name, source) => {
  const inProject = (program, args) =>
    tool(program, args, {
      cwd: path(name),
      env: { PATH: `${path(name)}/node_modules/.bin:${process.env.PATH}`, MIRFENCE_CC: 'clang-22' },
    });
  const mirfence = (...args) => inProject('mirfence', args);

  beforeAll(() => {
    mkdirSync(path(name));
    write(`${name}/package.json`, '{ "private": true, "type": "module" }');
    inProject(repo('scripts/retry.sh'), ['npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', source()]);
  });

  test('the wrappers build programs, and audit decodes them', () => {
    inProject('mirfence-c++', ['-O2', casePath('exceptions.cpp'), '-o', 'program']);
    expect(inProject('./program', [])).toBe('unwound 2\ncaught 7\n');
    inProject('mirfence-cc', ['-O2', '-c', casePath('rep-movs.c')]);
    expect(mirfence('audit', 'rep-movs.o')).toMatch('0 open gadgets');
  });

  test('the solver, Graphviz and both kinds of plugin load', () => {
    const report = (...args) =>
      JSON.parse(
        mirfence('harden', repo('llvm-fixtures/strategies/optimal.mir'), '-o', '/dev/null', '--report', '-', ...args),
      );
    expect(report('--strategy', 'optimal').functions[0].provedOptimal).toBe(true);
    inProject('cc', ['-shared', '-fPIC', 'node_modules/mirfence/docs/examples/plugin.c', '-o', 'plugin.so']);
    for (const plugin of ['plugin.so', 'node_modules/mirfence/docs/examples/plugin.mjs'])
      expect(report('--plugin', plugin)).toMatchObject({ strategy: plugin, warnings: [] });
    expect(mirfence('graph', EXAMPLE, '--format', 'svg')).toMatch('<svg');
  });

  test('the library runs, and its types hold', () => {
    for (const example of ['harden.mjs', 'harden-assembly.mjs', 'audit.mjs', 'chase.s'])
      cpSync(repo(`docs/examples/${example}`), path(`${name}/${example}`));
    expect(inProject(process.execPath, ['harden.mjs', EXAMPLE, 'out.mir'])).toMatch('4 before, 0 after');
    inProject(process.execPath, ['harden-assembly.mjs', 'chase.s', 'hard.s']);
    inProject('as', ['hard.s', '-o', 'hard.o']);
    expect(inProject(process.execPath, ['audit.mjs', 'hard.o'])).toBe('passed\n');
    write(
      `${name}/typed.ts`,
      `import { audit, harden, hardenAssembly, parse, type Plugin } from 'mirfence';
      const plugin: Plugin = { cut: ({ edges }) => edges.map((_, index) => index) };
      export const count: number = (await harden(parse(''), { strategy: plugin })).report.summary.fencesInserted;
      // @ts-expect-error -- No strategy has this name.
      await harden(parse(''), { strategy: 'best' });
      export const bytes: Uint8Array = (await hardenAssembly({ text: 'ret' }, { strategy: plugin })).assembly;
      export const imports: readonly string[] = (await audit('a.o', { level: 'cf' })).report.assumptions.imports;
      // @ts-expect-error -- No level has this name.
      await audit('a.o', { level: 'all' });`,
    );
    expect(
      inProject(repo('node_modules/.bin/tsc'), [
        '--noEmit',
        '--strict',
        '--module',
        'nodenext',
        '--target',
        'es2022',
        'typed.ts',
      ]),
    ).toBe('');
  });

  test('help, the version, completion and the licence are there', () => {
    expect(mirfence('--version')).toBe(`${manifest.version}\n`);
    for (const command of [[], ['harden'], ['llc'], ['cc'], ['check'], ['graph'], ['diff'], ['audit']])
      expect(mirfence(...command, '--help')).toMatch('Examples:\n  # ');
    write(
      `${name}/complete.sh`,
      `${mirfence('completion')}\nCOMP_WORDS=(mirfence harden --stra) COMP_CWORD=2\n_mirfence_yargs_completions\necho "\${COMPREPLY[@]}"\n`,
    );
    expect(inProject('bash', ['complete.sh'])).toBe('--strategy\n');
    expect(readFileSync(path(`${name}/node_modules/mirfence/LICENSE`), 'utf8')).toMatch('MIT License');
  });
});

test.each([
  ['a git URL', () => [fromGit()]],
  ['a fresh clone', () => ['--install-links', '.']],
])('a global install from %s works once the checkout is gone', (name, source) => {
  const prefix = path(`global ${name}`);
  tool('git', ['clone', 'source', 'clone']);
  expect(readFileSync(repo('README.md'), 'utf8')).toMatch('npm install --global --install-links .');
  const install = ['npm', 'install', '--global', '--prefix', prefix, '--prefer-offline', ...source()];
  tool(repo('scripts/retry.sh'), install, { cwd: path('clone') });
  rmSync(path('clone'), { recursive: true });
  tool(`${prefix}/bin/mirfence-cc`, ['-O2', '-c', casePath('rep-movs.c')], { env: { MIRFENCE_CC: 'clang-22' } });
  expect(tool(`${prefix}/bin/mirfence`, ['audit', 'rep-movs.o'])).toMatch('0 open gadgets');
});
