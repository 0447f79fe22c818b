// clang's options for its back end apply to the hardened code too.
import { expect, test } from '@jest/globals';
import { fencesAdded } from '../../../scripts/lib/assembly.mjs';
import { clangTools } from '../../helpers/clang.js';
import { casePath, scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool } = scratch;
const { cc } = clangTools(scratch);

test.each([
  '-O2 -ffunction-sections -fdata-sections -fno-unique-section-names',
  '-O2 -masm=intel',
  '-Os -fno-addrsig -fstack-size-section',
  '-O2 -femulated-tls -falign-loops=64',
  '-O0 -mllvm -x86-asm-syntax=intel',
])('%s, which the IR does not record, reaches the back end', (line) => {
  const args = [...line.split(' '), '-S', casePath('features.c'), '-o', '-'];
  expect(fencesAdded(tool('clang-22', ['-mlvi-cfi', ...args]), cc(...args))).toBeGreaterThan(0);
});
