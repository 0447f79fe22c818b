// What audit tells the user, and the options that shape its verdict.
import { mkdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { auditTools } from '../helpers/machine-code.js';
import { casePath, MIRFENCE, repo, scratchFolder } from '../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence, write, read, path } = scratch;
const { assemble, auditFiles } = auditTools(scratch);
const audit = (...args) => mirfence(['audit', ...args]);
const shared = (source, ...flags) =>
  tool(MIRFENCE, [
    'cc',
    '--cc',
    'clang-22',
    '-O2',
    '-fPIC',
    '-shared',
    '-nostartfiles',
    ...flags,
    casePath(source),
    '-o',
    'case.so',
  ]);

test('a clean result names the imports and libraries that it rests on, and --no-assumptions fails on them', async () => {
  shared('audit/needed-libc.c', '-fno-plt');
  expect(await auditFiles('case.so')).toMatchObject({
    calls: { proved: 0, assumed: 2 },
    assumptions: { imports: ['memcmp', 'memcpy'], libraries: ['libc.so.6'] },
  });
  expect(audit('case.so')).toMatchObject({ status: 0, stdout: expect.stringMatching('memcmp, memcpy.*libc.so.6') });
  expect(audit('case.so', '--no-assumptions')).toMatchObject({ status: 1, stderr: expect.stringMatching('memcpy') });
});

test('what one audited object defines for another is no assumption, and nor is data', () => {
  const objects = [assemble('FN f; incb count(%rip); jmp g', 'f.o'), assemble('FN g; RETURN', 'g.o')];
  expect([audit('--no-assumptions', 'f.o').status, audit('--no-assumptions', ...objects).status]).toEqual([1, 0]);
});

test('the PLT is listed once, with its remedy', () => {
  shared('audit/plt.c');
  expect(audit('case.so').stdout.match(/error: .*/g)).toEqual([expect.stringMatching('PLT stubs for g .*-fno-plt')]);
});

test('bytes that a stripped file does not explain are listed once, with the remedy', () => {
  tool('ld', [
    '-shared',
    '-s',
    assemble('FN f; RETURN; .size f,.-f; .fill 99,1,6; FN g; RETURN; .size g,.-g; .byte 6'),
    '-o',
    'stripped.so',
  ]);
  expect(audit('stripped.so').stdout.match(/error: .*/g)).toEqual([
    expect.stringMatching('100 bytes .* in 2 places, .*stripped'),
  ]);
});

describe('source lines and demangled names', () => {
  write('lines.cpp', 'namespace n {\nint f(int **p) { return **p; }\nint g(int **p) { return **p + 1; }\n}\n');
  const expected = /function 'n::g\(int\*\*\)'.*\n.*\n.*sink.*lines\.cpp:3/;

  test.each([
    'g++ -c',
    'g++ -c -ffunction-sections',
    'clang++-22 -c',
    'clang++-22 -c -ffunction-sections',
    'clang++-22 -shared',
  ])('from %s', (line) => {
    const [compiler, ...flags] = line.split(' ');
    tool(compiler, [...flags, '-O2', '-g', 'lines.cpp', '-o', 'lines.o']);
    expect(audit('lines.o').stdout).toMatch(expected);
  });

  test('without the tools there is a warning, and the same verdict', () => {
    mkdirSync(path('bin'));
    symlinkSync(process.execPath, path('bin/node'));
    const result = mirfence(['audit', 'lines.o'], { env: { PATH: path('bin') } });
    expect(result).toMatchObject({
      status: 1,
      stderr: expect.stringMatching('no-symboliser'),
      stdout: expect.stringMatching('_ZN1n1gEPPi'),
    });
  });
});

describe('a baseline', () => {
  const VENDOR =
    '.globl vendor; LOCAL vendor; .cfi_startproc; call 1f; ret; .cfi_endproc; .size vendor,.-vendor; .cfi_startproc; 1: mov table(%rip),%rax; incb (%rax); ret; .cfi_endproc; .data; table: .quad 0';
  const link = (own, ...flags) =>
    tool('ld', ['-shared', ...flags, assemble(own, 'own.o'), assemble(VENDOR, 'vendor.o'), '-o', 'linked.so']);

  test.each([[[]], [['-s']]])('outlasts a new link with %j, counts aloud, and lets new findings through', (flags) => {
    link('FN f; RETURN', ...flags);
    expect(audit('linked.so', '--write-baseline', 'known.json').status).toBe(0);
    link('FN f; .fill 5000,1,0x90; RETURN; .data; .fill 77', ...flags);
    expect(audit('linked.so', '--baseline', 'known.json')).toMatchObject({
      status: 0,
      stdout: expect.stringMatching('3 findings accepted'),
    });
    link('FN f; ret', ...flags);
    const { status, stdout } = audit('linked.so', '--baseline', 'known.json');
    expect([status, stdout.match(/error: .*/g)]).toEqual([1, [expect.stringMatching("bare return in function 'f'")]]);
  });

  test('accepts no more of a finding than it lists, and no new source of a known sink', () => {
    audit(assemble('FN f; mov (%rdi),%rax; incb (%rax); ret'), '--write-baseline', 'known.json');
    const status = (text) => audit(assemble(text), '--baseline', 'known.json').status;
    expect(status('FN f; mov (%rdi),%rax; incb (%rax); ret')).toBe(0);
    expect(status('FN f; mov (%rdi),%rax; incb (%rax); je 1f; ret; 1: ret')).toBe(1);
    expect(status('FN f; mov (%rdi),%rax; add (%rsi),%rax; incb (%rax); ret')).toBe(1);
  });

  test('of version 1 is read, also with a byte-order mark and CRLF', () => {
    const sample = readFileSync(repo('test/samples/baseline-1.json'), 'utf8');
    assemble('FN f; mov (%rdi),%rax; incb (%rax); ret');
    audit('code.o', '--write-baseline', 'known.json');
    expect(read('known.json')).toBe(sample);
    expect(audit('code.o', '--baseline', write('saved.json', `\ufeff${sample.replaceAll('\n', '\r\n')}`)).status).toBe(
      0,
    );
  });

  test.each([
    ['{\n"format" 1', 'bad.json:2: .*not JSON'],
    ['null', 'not written by'],
    ['{"format":"mirfence-baseline","version":2}', 'version 2'],
    ['{"format":"mirfence-baseline","version":1,"findings":[{}]}', 'finding 1 lacks'],
  ])('%j is refused', (text, cause) => {
    expect(audit('code.o', '--baseline', write('bad.json', text))).toMatchObject({
      status: 2,
      stderr: expect.stringMatching(cause),
    });
  });
});

test.each([
  ['mov (%rdi),%rax; incb (%rax); repe cmpsb; RETURN', 0],
  ['ret', 1],
  ['call *(%rdi); RETURN', 1],
  ['mov (%rdi),%rax; jmp *%rax', 1],
  ['mov (%rdi),%rax; jmp g; LOCAL g; jmp *%rax', 1],
])('--level cf on %s exits %d', (body, status) => {
  expect([audit(assemble(`FN f; ${body}`), '--level', 'cf').status, audit('code.o').status]).toEqual([status, 1]);
});

test("a thin archive's members are found from its own folder, and one that is missing is an error", () => {
  mkdirSync(path('library/objects'), { recursive: true });
  tool('ar', [
    'rcT',
    'library/thin.a',
    assemble('FN f; ret', 'library/objects/open.o'),
    assemble('FN g; RETURN', 'closed.o'),
  ]);
  expect(audit('library/thin.a')).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/thin.a\(objects\/open.o\):f[^]*2 functions/),
  });
  rmSync(path('closed.o'));
  expect(audit('library/thin.a')).toMatchObject({
    status: 2,
    stderr: expect.stringMatching("names 'closed.o', which is missing"),
  });
});
