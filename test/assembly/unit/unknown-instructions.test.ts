// A hand-written instruction that the decoder does not know is fenced on both sides, or fails --strict.
// The tests do not run APX, so LLVM's disassembler is the witness.
import { expect, test } from '@jest/globals';
import { apxTools } from '../../helpers/apx.js';
import { scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { mirfence, write } = scratch;
const { expectFencedOnBothSides, instructionsOf } = apxTools(scratch);

const assemble = (body, ...flags) =>
  mirfence([
    'cc',
    '--cc',
    'clang-22',
    ...flags,
    '-c',
    write('case.s', `.globl f; .type f,@function\nf: ${body}\nret\n`),
  ]);

test.each([
  'movq (%rdi), %r16; movq (%r16), %r17; movq %r17, %rax',
  'lock; addq %r16, (%rdi)',
  'movq other(%rip), %r20; movq %r20, %rax',
  '1: subq $1, (%rdi), %r18; jne 1b',
])('hand-written `%s` is fenced', (body) => {
  expect(assemble(body, '--strict').status).toBe(0);
  expectFencedOnBothSides('case.o');
});

test('a prefix on its own stays with its instruction', () => {
  assemble('lock; addq %r16, (%rdi)', '--strict');
  const [first, second, third] = instructionsOf('case.o');
  expect([first.text, second.text, third.isApx]).toEqual(['lfence', 'lock', true]);
});

test('the code after an unknown instruction is hardened too', () => {
  assemble('movq %r16, %rax; movq (%rax), %rax; movq (%rax), %rax', '--strict');
  expect(
    instructionsOf('case.o')
      .map(({ text }) => text.split(/\s/)[0])
      .join(' '),
  ).toBe('lfence movq lfence movq lfence movq shlq lfence retq');
});

test.each([
  ['branches through memory', 'call *8(%r16)'],
  ['does so without a space', 'call/**/*(%r16)'],
  ['returns', '{rex2}ret'],
  ['compares repeatedly', '{rex2} repe cmpsb'],
  ['may go to a computed target', 'lea 1f(%rip),%rax; lea 6(%rax),%r16; jmp *%r16; 1: nop'],
  ['is a direct jump', 'jmpabs $0x1234'],
  ['reckons an address in the code', 'leaq 3(%rip), %r16; movq (%rdi), %rax'],
  ['is written as bytes', '.byte 0xd5, 0x18, 0x89, 0xc0'],
  ['comes from a macro', '.macro m op; \\op *(%r16); .endm; m call'],
])('an unknown instruction that %s fails --strict', (_, body) => {
  expect(assemble(body, '--strict')).toMatchObject({ status: 1, stderr: expect.stringMatching('assembly-source') });
});
