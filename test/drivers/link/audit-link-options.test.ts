// --audit-link with audit's options.
import { existsSync } from 'node:fs';
import { beforeAll, expect, test } from '@jest/globals';
import { cargoAuditOptions } from '../../../src/cli/tasks/audit-cargo.js';
import { splitArguments } from '../../../src/cli/options/command.js';
import { linkVerdictOptions } from '../../../src/cli/options/verdict-options.js';
import { MIRFENCE, scratchFolder } from '../../helpers/run.js';

const { tool, mirfence, write, path } = scratchFolder();

const LINK = ['cc', '--cc', 'gcc', '-nostdlib', '-static', '-Wl,-eentry', 'own.o', 'vendor.o'];
const link = (...args: string[]) => mirfence([...LINK, '--audit-link', ...args]);

beforeAll(() => {
  write('vendor.c', 'int peek(const int *p) { return *p; }\n');
  write(
    'own.c',
    'int peek(const int *);\nint (*volatile pick)(const int *) = peek;\nint entry(int **p) { return pick(*p) + 1; }\n',
  );
  tool('gcc', ['-O2', '-Wa,-mlfence-after-load=yes,-mlfence-before-ret=shl', '-c', 'vendor.c']);
  tool(MIRFENCE, ['cc', '--cc', 'gcc', '-O2', '--fence-arguments', '-c', 'own.c']);
});

test('a library that trusts its arguments links with --trust-arguments, or for other functions', () => {
  expect([link('--trust-arguments').status, link('--function', 'entry').status]).toEqual([0, 0]);
});

test('a link that fails still gives its report, and one that writes a baseline passes with it', () => {
  const { status, stdout } = link('--format', 'sarif', '-o', 'open');
  expect([status, existsSync(path('open'))]).toEqual([1, false]);
  expect(JSON.parse(stdout).runs[0].results).toMatchObject([
    { message: { text: expect.stringMatching('from vendor.o') } },
  ]);
  expect(link('--write-baseline', 'known.json').status).toBe(0);
  const accepted = link('--baseline', 'known.json', '--format=json', '--calls', 'no-fence');
  expect(JSON.parse(accepted.stdout)).toMatchObject({ summary: { accepted: 1 }, calls: { policy: 'no-fence' } });
});

test('--enclave judges the entry point', () => {
  expect(link('--enclave')).toMatchObject({ status: 1, stderr: expect.stringMatching('stack that the host chose') });
});

test.each([
  [['--trust-arguments'], 'applies to --audit-link only'],
  [['--audit-link', '--enclave', '--trust-arguments'], 'which --enclave rules out'],
  [['--audit-link', '--write-baseline', 'own.c'], 'not a baseline'],
])('%j is refused', (args, cause) => {
  expect(mirfence([...LINK, ...args])).toMatchObject({ status: 2, stderr: expect.stringMatching(cause) });
});

test('cargo keeps its --all, and its links give a log and a baseline', () => {
  const library = '[lib]\npath = "leaky.rs"\ncrate-type = ["cdylib"]\n[profile.dev]\npanic = "abort"\n';
  write('Cargo.toml', `[package]\nname = "leaky"\nversion = "0.1.0"\n${library}[workspace]\n`);
  write('leaky.rs', '#![no_std]\n#[panic_handler] fn stop(_: &core::panic::PanicInfo) -> ! { loop {} }\n');
  const build = ['cargo', 'build', '--all', '--audit-link', '--audit-all', '--format', 'sarif'];
  const log = tool(MIRFENCE, [...build, '--write-baseline', 'crate.json']);
  const { results } = JSON.parse(log).runs[0];
  expect(results).toContainEqual(expect.objectContaining({ ruleId: 'bare-return', suppressions: [expect.anything()] }));
  const built = 'target/mirfence/x86_64-unknown-linux-gnu/debug/libleaky.so';
  expect(mirfence(['audit', built, '--baseline', 'crate.json']).status).toBe(0);
});

test.each([
  ['cc', '--audit-link -f x -fpic --function f --all --function-sections', '', '-f x -fpic --function-sections'],
  ['cc', '--all --format x', '', '--all --format x'],
  ['cc', '--all --format json a.c', '--audit-link', 'a.c'],
  ['cargo', 'build --all --audit-link --audit-all --format json', '', 'build --all'],
  ['cargo', 'run x --format json -- --audit-link', '', 'run x --format json -- --audit-link'],
])("of %s %s, with '%s' in the environment, the tool gets %s", (name, line, preset, rest) => {
  const options = {
    'audit-link': { type: 'boolean' } as const,
    ...linkVerdictOptions,
    ...(name === 'cargo' && cargoAuditOptions),
  };
  expect(splitArguments(line.split(' '), options, /^-o$/, [preset]).rest.join(' ')).toBe(rest);
});
