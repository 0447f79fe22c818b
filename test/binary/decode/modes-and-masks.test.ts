// The state other than base and index that chooses an address: the direction flag, MXCSR, segments and masks.
import { expect, test } from '@jest/globals';
import { auditTools, CLEAN, MACROS } from '../../helpers/machine-code.js';
import { MIRFENCE, scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool, write } = scratch;
const { assemble, auditFiles } = auditTools(scratch);

const POPF = 'pushq (%rdi); popfq';

test.each([
  `${POPF}; lodsb; lodsb`,
  `${POPF}; rep movsb`,
  `${POPF}; call elsewhere`,
  `${POPF}; jmp elsewhere`,
  'ldmxcsr (%rdi); cvtss2si %xmm0,%eax; incb (%rax)',
  'ldmxcsr (%rdi); addsd %xmm1,%xmm0; movq %xmm0,%rax; incb (%rax)',
  'ldmxcsr (%rdi); call elsewhere',
  'fldcw (%rdi); frndint; fcomi; jne 1f; 1:',
  'mov (%rdi),%fs; incb %fs:0',
  'pop %gs; incb %gs:0',
  'lfs (%rdi),%eax; incb %fs:0',
  'mov (%rdi),%eax; xsave (%rsi)',
  'mov (%rdi),%edx; xrstor (%rsi)',
  'vmovdqu (%rdi),%ymm2; vpgatherdd %ymm2,(%rsi,%ymm1,4),%ymm0',
  'vmovdqu (%rdi),%ymm2; vmaskmovps (%rsi),%ymm2,%ymm0',
  'vmovdqu (%rdi),%ymm2; vpmaskmovd %ymm0,%ymm2,(%rsi)',
  'movdqu (%rsi),%xmm2; maskmovdqu %xmm2,%xmm0',
  'kmovw (%rdi),%k1; vpscatterdd %zmm0,(%rsi,%zmm1,4){%k1}',
  'kmovw (%rdi),%k1; vmovdqu32 (%rsi),%zmm0{%k1}{z}',
])('%s is a gadget, which asm closes', async (code) => {
  const text = `FN f; ${code}; RETURN`;
  expect((await auditFiles(assemble(text))).summary.openGadgets).toBeGreaterThan(0);
  const hardened = tool(MIRFENCE, ['asm', '--strict', write('code.s', `${MACROS}${text}\n`)]);
  tool('as', ['-o', 'hardened.o'], { input: hardened });
  expect((await auditFiles('hardened.o')).summary).toMatchObject(CLEAN);
});

test.each([
  `FN f; ${POPF}; cld; lodsb`,
  'FN f; ldmxcsr (%rdi); movq %xmm0,%rax; incb (%rax)',
  'FN f; kmovw (%rdi),%k1; vpaddd %zmm1,%zmm2,%zmm0{%k1}; kmovw %k1,(%rsi)',
  'FN f; vmovdqu (%rdi),%ymm0; vpmaskmovd %ymm0,%ymm2,(%rsi)',
  '.globl f; LOCAL f; lea -8(%rsp),%rsi; lodsb; call elsewhere',
])('%s has no gadget', async (text) => {
  expect((await auditFiles(assemble(`${text}; RETURN`))).summary).toMatchObject(CLEAN);
});
