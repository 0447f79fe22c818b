// Every instruction is hardened or reported, and bytes that may be data are never edited.
import { expect, test } from '@jest/globals';
import { CHASE, flowCase, hardeningTools, sized } from '../helpers/assembly.js';
import { exported, NO_EXECUTABLE_STACK } from '../helpers/run-assembly.js';
import { scratchFolder } from '../helpers/run.js';

const scratch = scratchFolder();
const { tool, write, read } = scratch;
const { asm, asmWithGnuAs, ccWithGcc } = hardeningTools(scratch);

/** Hardens the text into `code.o`. Code that nothing refers to makes it keep its layout, so the output is no longer the text. */
const hardenedBytes = (text) => (tool('as', ['-o', 'code.o'], { input: asm(text).stdout }), read('code.o', 'hex'));
const disassembly = (text) => (hardenedBytes(text), tool('objdump', ['-d', 'code.o']));

test.each([
  ['that is jumped over', `jmp 1f; ${CHASE}; 1: ret`],
  ['that follows data', `mov 1f(%rip),%eax; ret; 1: .long 7; ${CHASE}; ud2`],
  ['that does not look like code', `ret; .size f,.-f; g: in $1,%al; ${CHASE}; ud2`],
])('an instruction %s is hardened', (_, body) =>
  expect(disassembly(exported('f', body))).toMatch(/%rax\n.*lfence\s*\n.*add +\(%rax\)/),
);

test('a loop that only a side table points to is hardened', () => {
  const text = `${exported('f', 'ret; .size f,.-f')}walk: mov (%rdi),%rdi; test %rdi,%rdi; jnz walk; ret; .section hooks,"aw"; .quad walk\n`;
  expect(asmWithGnuAs(text, '--strict').stdout).toMatch(/%rdi; lfence[^]*jnz walk; shlq/);
});

test('data after a call is not edited', () => {
  const result = asmWithGnuAs(exported('f', 'mov 1f(%rip),%eax; call die; 1: .byte 0x90,0x90,0xc3'));
  expect(result).toMatchObject({ status: 2, stderr: expect.stringContaining('named as data') });
});

test('an instruction that is read as data is reported', () => {
  const result = asmWithGnuAs(exported('f', `lea 1f(%rip),%rsi; movsq; ret\n1: ${CHASE}; ret`), '--strict');
  expect(result).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/^code.s:5: error: .*reads them as data/),
  });
});

test.each([
  ['with no flags', () => flowCase('section-without-flags.s')],
  ['of data, with no symbol', () => write('data.s', `.data\n${CHASE}\n${NO_EXECUTABLE_STACK}`)],
])('an instruction in a section %s is reported', (_, source) => {
  expect(ccWithGcc('--strict', '-c', source())).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/\.s:\d+: error: the instructions in .* are not hardened/),
  });
});

test('bytes inside a function that nothing leads to may be data, and are not edited', () => {
  const bytes = '.byte 0x48,0x8b,0x47,0x08,0x48,0x03,0x10,0xc3';
  const text = exported('f', `mov 1f(%rip),%eax; jmp 2f; 1: .long 0; 2: ret; ${bytes}; .size f,.-f`);
  expect(asmWithGnuAs(text).stderr).toMatch('written as data');
  expect(hardenedBytes(text)).toMatch('488b4708480310c3');
});

test('bytes that may be data are not taken for returns', () => {
  const text = sized(
    'f',
    'lea end(%rip),%rax; movzbl -4(%rax,%rcx),%eax; ret; .byte 0xf3,0xc3,0xf3,0xc3; end: nop; ret',
  );
  expect(hardenedBytes(text)).toMatch('f3c3f3c3');
});

test('a return in bytes that nothing reaches is hardened, beside a table in the code', () => {
  const text = `${sized('f', 'mov table(%rip),%eax; jmp g; .byte 0xf3,0xc3')}.balign 32\n${sized('g', 'ret')}table: .byte 0xc3,1,2,3\n`;
  expect(asm(text, '--strict')).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/lfence\s+.byte 0xf3,0xc3[^]*table: .byte 0xc3,1/),
  });
});
