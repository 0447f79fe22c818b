// A bare return is no finding only if nothing can reach it.
import { expect, test } from '@jest/globals';
import { auditTools, CLEAN } from '../../helpers/machine-code.js';
import { scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { assemble, auditFiles, inEveryForm } = auditTools(scratch);

test('an unreachable ret after a protected return is no finding, and a call of its function still counts as a fence', () =>
  inEveryForm('FN f; mov (%rdi),%rbx; call g; incb (%rbx); RETURN; LOCAL g; RETURN; rep ret; ret', ({ summary }) =>
    expect(summary).toMatchObject(CLEAN),
  ));

test.each([
  ['has a symbol', 'FN f; RETURN; again: ret'],
  ['is jumped to', 'FN f; jz 1f; RETURN; 1: ret'],
  ['has its address in data', 'FN f; RETURN; 1: ret; .data; .quad 1b'],
  ['has its address in data as a distance', 'FN f; RETURN; 1: ret; .section .rodata; .long 1b-.'],
  ['has its address taken by code', 'FN f; lea 1f(%rip),%rax; RETURN; 1: ret'],
  ['is in a function with an indirect jump', 'FN f; jz 1f; jmp *%rax; 1: RETURN; ret'],
  ['is in a file with a computed jump', 'FN f; RETURN; ret; FN g; lea g(%rip),%rax; add %rdi,%rax; lfence; jmp *%rax'],
  ['follows a trap', 'FN f; ud2; ret'],
])('a bare ret that %s is a finding', async (_, text) => {
  expect((await auditFiles(assemble(text))).summary.unprotected).toBe(1);
});
