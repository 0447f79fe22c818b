// Options and constructs that change the generated code give an object that audits clean, through cc and llc.
import { describe, expect, test } from '@jest/globals';
import { compileTools, SLH } from '../../helpers/compile.js';
import { casePath, MIRFENCE, scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool } = scratch;
const { disassembly, expectClosed, throughCc, throughLlc } = compileTools(scratch);

describe.each([
  ['compile/alias-data-sections.c', '-g -ffunction-sections -fdata-sections', '-function-sections -data-sections'],
  ['compile/raw-directives.c', '-fno-integrated-as', '-no-integrated-as'],
  ['compile/inline-assembly.c', '', ''],
  ['compile/inline-assembly.c', '-g -fno-integrated-as', '-no-integrated-as'],
  ['compile/frame.c', '-mllvm -enable-ipra', '-enable-ipra'],
  ['compile/open-enclave-slh.c', SLH, '-x86-speculative-load-hardening'],
  ['compile/open-enclave-slh.c', '-mspeculative-load-hardening', ''],
  ['compile/external-thunks.c', '-mretpoline', ''],
  ['compile/readeflags.c', '', ''],
  ['compile/target-clones.c', '', ''],
  ['asm-goto.c', '-fms-hotpatch', ''],
  ['asm-goto.c', '-fbasic-block-sections=all', '-basic-block-sections=all'],
  ['assembly.c', '', ''],
])('%s with %s', (name, flags, llcFlags) => {
  test('audits clean through cc', () => expectClosed(throughCc('clang-22', name, flags)));
  test('audits clean through llc', () => expectClosed(throughLlc(name, flags, llcFlags)));
});

test.each([
  ['gcc', 'compile/inline-assembly.c', ''],
  ['gcc', 'compile/external-thunks.c', '-mindirect-branch=thunk -mfunction-return=thunk'],
  ['gcc', 'compile/asm-entry-and-byte-ret.s', ''],
  ['clang-22', 'compile/asm-entry-and-byte-ret.s', '-Qunused-arguments'],
  ['clang-14', 'compile/asm-entry-and-byte-ret.s', '-mllvm -x86-experimental-lvi-inline-asm-hardening'],
  ['clang-22', 'compile/frame.c', '-fexperimental-call-graph-section'],
])('what %s makes of %s with "%s" audits clean', (compiler, name, flags) =>
  expectClosed(throughCc(compiler, name, flags)),
);

test.each(['clang-22', 'gcc'])('with %s, -g changes no instruction and no fence', (compiler) => {
  const code = (flags) => (
    tool(MIRFENCE, ['c++', '--cc', compiler, '-O2', ...flags, '-c', casePath('exceptions.cpp'), '-o', 'case.o']),
    disassembly()
  );
  expect(code(['-g'])).toBe(code([]));
});
