// --leave keeps the code that it names byte for byte, reports it, and excuses nothing else.
import { expect, test } from '@jest/globals';
import { hardeningTools, SHORT_CHASE, sized, SLOT_ADDRESS } from '../../helpers/assembly.js';
import { MIRFENCE, scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence, write } = scratch;
const { asm } = hardeningTools(scratch);

const RESUME = sized(
  'resume',
  `mov (%rdi),%rdi; .Lfirst: mov 8(%rdi),%rsp; mov (%rdi),%rdi; .Llast: jmp *-136(%rsp)
     .globl other; other: lea .Llast(%rip),%rax; cmp %rax,%rdi; ${SHORT_CHASE}; ret`,
);
const CALLER =
  sized('caller', 'mov (%rdi),%rdi; call helper; mov (%rax),%rax; ret') + sized('helper', `${SHORT_CHASE}; ret`);
const bytesOf = (object, name) =>
  tool('objdump', [`--disassemble=${name}`, object])
    .match(/(?<=^ +\w+:\t)(?:\w\w )+/gm)
    .join('');
const openIn = (object) =>
  JSON.parse(mirfence(['audit', '--format', 'json', object]).stdout)
    .functions.filter(({ openSinks, unprotected }) => openSinks + unprotected.length > 0)
    .map(({ name }) => name);

test('without --leave, a jump through memory whose address is taken stays as it is, which fails --strict', () => {
  expect(asm(RESUME)).toMatchObject({ status: 0, stderr: expect.stringMatching(/--leave \[load-and-branch\]/) });
  expect(asm(RESUME, '--strict').status).toBe(1);
});

test.each(['gcc', 'clang-22'])(
  '--leave keeps a function byte for byte with %s, and a baseline accepts that alone',
  (compiler) => {
    tool(compiler, ['-c', write('code.s', CALLER), '-o', 'plain.o']);
    const result = mirfence(['cc', '--cc', compiler, '--strict', '--leave', 'h*r', '--leave=absent', '-c', 'code.s']);
    expect(result).toMatchObject({
      status: 0,
      stderr: expect.stringMatching(/^code.s:9: warning: 7 bytes at 'helper' .*\[left-as-is\]\n$/),
    });
    expect(bytesOf('code.o', 'helper')).toBe(bytesOf('plain.o', 'helper'));
    expect(openIn('code.o')).toEqual(['helper']);
    tool(MIRFENCE, ['audit', 'code.o', '--write-baseline', 'left.json']);
    expect(['code.o', 'plain.o'].map((each) => mirfence(['audit', each, '--baseline', 'left.json']).status)).toEqual([
      0, 1,
    ]);
  },
);

test("--leave keeps a local label's code, fences the path into it, and hardens the rest of its function", () => {
  const { status, stdout } = asm(RESUME, '--strict', '--leave', '.Lfirst', '--leave', '.Llast');
  expect(status).toBe(0);
  expect(stdout).toMatch(/lfence; \.Lfirst: mov 8\(%rdi\),%rsp; mov \(%rdi\),%rdi; \.Llast: jmp \*-136\(%rsp\)\n/);
  expect(stdout).toMatch(/other:[^]*lfence\s+add \(%rax\),%rbx; shlq/);
});

test('--leave takes a local label in a section that keeps its layout', () => {
  const text = `${RESUME}${sized('slots', `ret; ${SHORT_CHASE}; ret`)}`;
  const { status, stdout, stderr } = asm(text, '--strict', '--leave', '.Lfirst', '--leave', '.Llast');
  expect([status, stderr]).toEqual([
    0,
    expect.stringMatching(/layout-kept[^]*14 bytes from '.Lfirst' through '.Llast'/),
  ]);
  // These are the bytes of the two loads and the jump, with no fence between them.
  expect(stdout).toMatch(/\.dc.b 72,139,103,8\n(\.L.*\n)*\.dc.b 72,139,63\n(\.L.*\n)*\.dc.b 255,164,36/);
});

test('address-taken code that is excluded opens no gadget after other indirect calls', () => {
  const user = sized('user', 'call *%rsi; mov (%rax),%rax; lea last(%rip),%rax; ret');
  tool(MIRFENCE, [
    'cc',
    '--cc',
    'gcc',
    '--strict',
    '--leave',
    'last',
    '-c',
    write('code.s', sized('last', 'mov 8(%rsp),%rax; jmp *-136(%rsp)')),
  ]);
  tool(MIRFENCE, [
    'cc',
    '--cc',
    'gcc',
    '--strict',
    '-shared',
    '-nostdlib',
    '-Wl,-Bsymbolic',
    write('user.s', user),
    'code.o',
    '-o',
    'both.so',
  ]);
  expect(openIn('both.so')).toEqual(['last']);
});

test('a computed jump is still translated where --leave keeps only its first slot', () => {
  const text =
    sized('f', `${SLOT_ADDRESS.replace('1f', 'first')}; jmp *%r8`) +
    `.balign 16\n${sized('first', 'ret')}.balign 16; ${SHORT_CHASE}; ret\n`;
  expect(asm(text.replace('.globl first', ''), '--strict', '--leave', 'first').stdout).toMatch(
    'callq __mirfence_translate',
  );
});

test('--leave excuses nothing beyond the range that it names', () => {
  expect(asm(sized('f', '.Lkept: mov (%rdi),%rdi; .Lnext: ljmp *(%rdi)'), '--strict', '--leave', '.Lkept').status).toBe(
    1,
  );
});

test('--leave refuses code whose padding would change', () => {
  const text = sized('first', `${SHORT_CHASE}; ret`) + sized('second', 'nop; .p2align 5; ret');
  expect(asm(text, '--leave', 'second')).toMatchObject({
    status: 2,
    stderr: expect.stringMatching("cannot keep 'second'"),
  });
});

test.each(['gcc', 'clang-22', 'clang-22 -flto'])('--leave keeps a function of C as %s wrote it', (line) => {
  write(
    'kept.c',
    '__attribute__((noinline)) int kept(int **p) { return **p; }\nint user(int ***p) { return (*p)[0][kept(*p)]; }',
  );
  const flags = ['--strict', '--leave', 'kept', '-O2', '-fPIC', '-fno-semantic-interposition', '-shared', '-nostdlib'];
  expect(mirfence(['cc', '--cc', ...line.split(' '), ...flags, 'kept.c', '-o', 'kept.so']).stderr).toMatch(
    'left-as-is',
  );
  expect(openIn('kept.so')).toEqual(['kept']);
});
