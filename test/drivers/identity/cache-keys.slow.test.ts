// The manual's recipe for ccache, with the real one, and the identity that it and mirfence cargo rest on.
import { appendFileSync, cpSync, existsSync, mkdirSync, readFileSync, symlinkSync, utimesSync } from 'node:fs';
import { beforeAll, expect, test } from '@jest/globals';
import { pathWithMirfence } from '../../../scripts/lib/tools.mjs';
import { MIRFENCE, repo, scratchFolder } from '../../helpers/run.js';

const { tool, attempt, mirfence, folder, path, read, write, writeProgram } = scratchFolder('mirfence-test-');
const [, RECIPE] = /^export CCACHE_COMPILERCHECK='(.*)'$/m.exec(readFileSync(repo('docs/usage.md'), 'utf8'));
const BASE = {
  PATH: `${path('tools')}:${pathWithMirfence(folder)}`,
  CCACHE_DIR: path('cache'),
  CCACHE_STATSLOG: path('outcome'),
  CCACHE_COMPILERCHECK: RECIPE,
  MIRFENCE_CC: 'gcc',
  MIRFENCE_FLAGS: '--strict',
};

function compile(env, args = [], wrapper = 'mirfence-cc') {
  write('outcome', '');
  const { status, stderr } = attempt('ccache', [wrapper, '-O2', '-c', 'a.c', ...args], { env: { ...BASE, ...env } });
  return { status, stderr, outcome: /^cache_miss$|(?<=^direct_)cache_hit$/m.exec(read('outcome'))?.[0] };
}

const MISS = { status: 0, stderr: '', outcome: 'cache_miss' };
const HIT = { ...MISS, outcome: 'cache_hit' };

const identity = (env, program = 'mirfence-cc', cwd = folder) =>
  tool(program, ['--print-identity'], { cwd, env: { ...BASE, ...env } });

function expectSeen(env, change, program = undefined) {
  const before = identity(env, program);
  change();
  expect(identity(env, program)).not.toBe(before);
}

beforeAll(() => {
  mkdirSync(path('tools'));
  write('a.c', 'int get(int **p) { return **p; }\n');
  // ccache does not trust a source that is as new as its own run.
  utimesSync(path('a.c'), 1e9, 1e9);
  cpSync(repo('docs/examples/plugin.mjs'), path('plugin.mjs'));
});

test('a strict build does not get the object of a weaker one, and does get its own', () => {
  expect([compile({ MIRFENCE_FLAGS: '--level cf' }), compile({}), compile({})]).toEqual([MISS, MISS, HIT]);
  expect(mirfence(['audit', 'a.o']).status).toBe(0);
  expect(compile({ MIRFENCE_FLAGS: '' })).toEqual(MISS);
});

test('another compiler misses', () => {
  const build = (MIRFENCE_CXX) => compile({ MIRFENCE_CXX }, ['-w'], 'mirfence-c++');
  expect(['g++', 'clang-22', 'clang-22'].map(build)).toEqual([MISS, MISS, HIT]);
});

test('without the recipe there is a warning, on a hit too', () => {
  const stderr = expect.stringContaining(`set CCACHE_COMPILERCHECK='${RECIPE}' [stale-cache]`);
  const build = () => compile({ CCACHE_COMPILERCHECK: 'mtime' });
  expect([build(), build()]).toEqual([
    { ...MISS, stderr },
    { ...HIT, stderr },
  ]);
  expect(compile({ CCACHE_COMPILERCHECK: 'mtime', CCACHE_DISABLE: '1' })).toEqual({ status: 0, stderr: '' });
});

test('a file that only the command line names gets a warning', () => {
  expect(compile({}, ['--plugin=plugin.mjs']).stderr).toMatch(
    /^.*'plugin.mjs'; give that option in MIRFENCE_FLAGS.*\n$/,
  );
});

test('the identity is the same in any folder', () => {
  const env = { MIRFENCE_CC: 'clang-22' };
  expect(identity(env, 'mirfence-cc', path('tools'))).toBe(identity(env));
});

test.each([
  ['a plugin', '--plugin plugin.mjs', 'plugin.mjs'],
  ['a baseline', '--audit-link --baseline=known.json', write('known.json', '{}')],
])('the identity has the contents of %s', (_, MIRFENCE_FLAGS, file) => {
  expectSeen({ MIRFENCE_FLAGS }, () => appendFileSync(path(file), '\n'));
});

test('the identity has the compiler proper, behind a wrapper that stays the same', () => {
  mkdirSync(path('proper'));
  writeProgram('tools/wrapper', `#!/bin/sh\nexec gcc -B${path('proper')} "$@"\n`);
  writeProgram('proper/cc1', '#!/bin/sh\n');
  expectSeen({ MIRFENCE_CC: 'wrapper' }, () => writeProgram('proper/cc1', '#!/bin/sh\n# upgraded\n'));
});

test("the identity has the assembler's shared libraries", () => {
  const [library, name] = /\/.*\/(libbfd\S*)/.exec(tool('ldd', ['/usr/bin/as']));
  cpSync(library, path(`tools/${name}`), { dereference: true });
  expectSeen({ LD_LIBRARY_PATH: path('tools') }, () => utimesSync(path(`tools/${name}`), 1e9, 1e9));
});

test('the identity has the llc behind a script', () => {
  writeProgram('tools/llc-22', `#!/bin/sh\ncat ${path(write('version', 'LLVM version 22.1.0\n'))}\n`);
  expectSeen({ MIRFENCE_CC: 'clang-22', MIRFENCE_LLC: 'llc-22' }, () => write('version', 'LLVM version 22.1.1\n'));
});

test("the identity has mirfence's code, and not where it lies", () => {
  cpSync(repo('dist'), path('copy/dist'), { recursive: true, filter: (source) => !source.endsWith('/types') });
  symlinkSync(repo('node_modules'), path('copy/node_modules'));
  const copy = path('copy/dist/mirfence-cc.cjs');
  const original = identity({});
  expect(identity({}, copy)).toBe(original);
  expect(original).toMatch(/^iced-x86 \d/m);
  appendFileSync(path('copy/dist/cli.cjs'), ';');
  expect(identity({}, copy)).not.toBe(original);
});

test("cargo's folder is emptied when the C compiler changes, and not for --stats", () => {
  write('Cargo.toml', '[package]\nname = "empty"\nversion = "0.1.0"\n[lib]\npath = "empty.rs"\n[workspace]\n');
  write('empty.rs', '#![no_std]\n');
  const keepsFolder = (CC, ...flags) => {
    tool(MIRFENCE, ['cargo', 'check', ...flags], { env: { CC } });
    const isKept = existsSync(path('target/mirfence/mark'));
    write('target/mirfence/mark', '');
    return isKept;
  };
  expect([keepsFolder('gcc'), keepsFolder('gcc', '--stats'), keepsFolder('clang-22')]).toEqual([false, true, false]);
});
