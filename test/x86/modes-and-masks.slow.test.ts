// The MIR tables know the state other than base and index that chooses an address, as the decoder does.
import { expect, test } from '@jest/globals';
import { auditTools, CLEAN } from '../helpers/machine-code.js';
import { casePath, LLVM_VERSIONS, MIRFENCE, scratchFolder } from '../helpers/run.js';

const scratch = scratchFolder();
const { tool, write } = scratch;
const { auditFiles } = auditTools(scratch);

test.each(LLVM_VERSIONS)('the MIR pass closes every gadget through a mode or a mask, with LLVM %d', async (version) => {
  const flags = ['-O2', '-mlvi-cfi', '-march=skylake-avx512', '-S', '-emit-llvm'];
  tool(`clang-${version}`, [...flags, casePath('compile/modes-and-masks.c'), '-o', 'case.ll']);
  const mir = tool(`llc-${version}`, ['-stop-after=x86-lvi-ret', 'case.ll', '-o', '-']);
  write('case.mir', tool(MIRFENCE, ['harden'], { input: mir }));
  tool(`llc-${version}`, ['-start-after=x86-lvi-ret', '-filetype=obj', 'case.mir', '-o', 'case.o']);
  expect((await auditFiles('case.o')).summary).toMatchObject(CLEAN);
});
