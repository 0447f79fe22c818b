// The flags of Intel's SGX SDK and of Open Enclave are accepted.
import { expect, test } from '@jest/globals';
import { compileTools, SLH } from '../../helpers/compile.js';
import { casePath, scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool } = scratch;
const { disassembly, expectClosed, throughCc } = compileTools(scratch);

const COMMON =
  '-ffreestanding -fvisibility=hidden -fpie -fstack-protector-strong -ffunction-sections -fdata-sections -fno-plt -fcf-protection=none -mindirect-branch-register';
const INTEL = `${COMMON} -mfunction-return=thunk-extern -Wa,-mlfence-before-ret=shl`;

test.each([
  '-Wa,-mlfence-after-load=yes -Wa,-mlfence-before-indirect-branch=memory',
  '-Wa,-mlfence-before-indirect-branch=all',
])("Intel's flags with %s add no fence", (level) => {
  expectClosed(throughCc('gcc', 'features.c', COMMON));
  const without = disassembly();
  expectClosed(throughCc('gcc', 'features.c', `${INTEL} ${level}`));
  expect(disassembly()).toBe(without);
});

test("Open Enclave's flags give a program that prints the same", () => {
  tool('clang-22', ['-O2', casePath('features.c'), '-o', 'plain']);
  expectClosed(
    throughCc(
      'clang-22',
      'features.c',
      `-fPIE -ftls-model=local-exec -fvisibility=hidden -fno-omit-frame-pointer -mlvi-hardening ${SLH}`,
    ),
  );
  tool('cc', ['case.o', '-o', 'program']);
  expect(tool('./program')).toBe(tool('./plain'));
});
