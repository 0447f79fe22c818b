// At --level cf, audit reports only the findings that concern control flow.
import { expect, test } from '@jest/globals';
import { auditTools } from '../helpers/machine-code.js';
import { scratchFolder } from '../helpers/run.js';

const scratch = scratchFolder();
const { assemble, audit } = auditTools(scratch);

test.each([
  ['mov (%rdi),%rax; incb (%rax); repe cmpsb; RETURN', 0],
  ['ret', 1],
  ['call *(%rdi); RETURN', 1],
  ['mov (%rdi),%rax; jmp *%rax', 1],
  ['mov (%rdi),%rax; jmp g; LOCAL g; jmp *%rax', 1],
])('--level cf on %s exits %d', (body, status) => {
  expect([audit(assemble(`FN f; ${body}`), '--level', 'cf').status, audit('code.o').status]).toEqual([status, 1]);
});
