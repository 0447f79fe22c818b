// Rewritten instructions keep the unwind information right.
import { expect, test } from '@jest/globals';
import { hardeningTools, sized } from '../../helpers/assembly.js';
import { exported, NO_EXECUTABLE_STACK } from '../../helpers/run-assembly.js';
import { casePath, MIRFENCE, scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool, write } = scratch;
const { asm } = hardeningTools(scratch);

test('unwinding is right at every instruction of a rewritten call and jump', () => {
  const body = `.cfi_startproc; push %rbx; .cfi_def_cfa_offset 16; .cfi_offset %rbx,-16; mov (%rdi),%rbx
    call *(%rbx); repe cmpsb; mov %rbx,%rdi; pop %rbx; .cfi_def_cfa_offset 8; jmp *(%rdi); .cfi_endproc`;
  write('unwinds.s', exported('f', body) + NO_EXECUTABLE_STACK);
  tool(MIRFENCE, ['cc', '--cc', 'gcc', '--strict', '-c', 'unwinds.s']);
  tool('gcc', ['-O1', '-rdynamic', 'unwinds.o', casePath('single-step.c'), '-o', 'steps']);
  const [steps, lost] = tool('./steps').split(' ').map(Number);
  expect([steps > 20, lost]).toEqual([true, 0]);
});

test('a jump in a pushed section gets no unwind directive', () => {
  const body =
    '.cfi_startproc; jne 1f; ret; .pushsection .text.unlikely,"ax"; 1: jmp *(%rsi); .popsection; .cfi_endproc';
  expect(asm(sized('f', body), '--strict')).toMatchObject({
    status: 0,
    stdout: expect.not.stringMatching('cfi_adjust'),
  });
});
