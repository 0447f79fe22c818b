// --audit-link takes audit's options.
import { existsSync } from 'node:fs';
import { beforeAll, expect, test } from '@jest/globals';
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

test("a link's report does not overwrite its baseline", () => {
  const flags = ['-nostdlib', '-static-pie', '--audit-link', '--write-baseline', 'both.json', '--report', 'both.json'];
  const result = mirfence(['cc', '--cc', 'gcc', ...flags, write('start.c', 'void _start(void) {}')]);
  expect(result).toMatchObject({ status: 2, stderr: expect.stringMatching('would overwrite') });
});
