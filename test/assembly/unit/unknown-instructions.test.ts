// Instructions that the decoder does not know. No processor here runs APX, so LLVM's disassembler is the witness.
import { expect, test } from '@jest/globals';
import { casePath, MIRFENCE, scratchFolder } from '../../helpers/run.js';

const { tool, mirfence, write } = scratchFolder();
const words = (line) => line.split(' ').filter(Boolean);
const CLANG = ['cc', '--cc', 'clang-22', '--strict', '-O2', '-mapxf'];
const NOT_AUDITED = /^(?:.*warning: .*\[not-audited\]\n)+$/;

function instructionsOf(object) {
  const lines = tool('llvm-objdump-22', ['-d', '--mattr=+egpr,+ndd', object]).matchAll(
    /^ +\w+: ((?:\w\w )+) *\t(.*)/gm,
  );
  return Array.from(lines, ([, bytes, text]) => ({ text, isApx: /^(?:(?:f0|6[456]|3e) )*(?:d5|62) /.test(bytes) }));
}

function expectFencedOnBothSides(object) {
  const all = instructionsOf(object).filter(({ text }) => text !== 'lock');
  const sides = all.flatMap(({ isApx, text }, at) =>
    isApx ? [all[at - 1].text, ...(/^(?:jmp|call)/.test(text) ? [] : [all[at + 1].text])] : [],
  );
  expect([...new Set(sides)]).toEqual(['lfence']);
}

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
  ['audit/apx.c', ''],
  ['features.c', '-fPIC -g'],
  ['features.c', '-O0 -fno-pic'],
  ['features.c', '-fcf-protection --verify-splice'],
  ['features.c', '--tune'],
  ['exceptions.cpp', '-masm=intel'],
])('cc fences the APX of %s on both sides, with "%s"', (name, flags) => {
  const result = mirfence([...CLANG, ...words(flags), '-c', casePath(name), '-o', 'case.o']);
  expect(result).toMatchObject({ status: 0, stderr: expect.stringMatching(/\[not-audited\]/) });
  expectFencedOnBothSides('case.o');
});

test('so does a link with -flto', () => {
  const result = mirfence([...CLANG, '-flto', '-shared', '-nostdlib', casePath('audit/apx.c'), '-o', 'case.so']);
  expect(result).toMatchObject({ status: 0, stderr: expect.stringMatching(NOT_AUDITED) });
  expectFencedOnBothSides('case.so');
});

test('llc proves it as MIR', () => {
  tool('clang-22', ['-O2', '-mapxf', '-S', '-emit-llvm', casePath('audit/apx.c')]);
  expect(mirfence(['llc', '--strict', 'apx.ll'])).toMatchObject({
    status: 0,
    stderr: expect.stringMatching(/^.*warning: function 'mix' is proved as MIR.*\n$/),
  });
});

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

test('the code after one is hardened too', () => {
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
])('one that %s fails --strict', (_, body) => {
  expect(assemble(body, '--strict')).toMatchObject({ status: 1, stderr: expect.stringMatching('assembly-source') });
});

test('audit alone still says that it cannot read them', () => {
  tool(MIRFENCE, [...CLANG, '-c', casePath('audit/apx.c')]);
  expect(mirfence(['audit', 'apx.o'])).toMatchObject({ status: 1, stdout: expect.stringMatching('APX') });
});
