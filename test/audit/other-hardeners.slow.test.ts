// Audit finds the gadgets that LLVM's own pass and GNU as leave open.
import { expect, test } from '@jest/globals';
import { countFindings } from '../../src/audit/results/results.js';
import { auditTools, CLEAN, gadgetsOf, MACROS } from '../helpers/machine-code.js';
import { casePath, repo, scratchFolder } from '../helpers/run.js';

const scratch = scratchFolder();
const { tool } = scratch;
const { auditFile, auditFiles } = auditTools(scratch);

test.each([
  ['join-of-two-loads.c', /^add .*\(%rdi\),%rax -> mov \(%rax\),%rax$/],
  ['rep-movs.c', /^mov \(%rdi\),%rsi -> rep movsq/],
  ['varargs-al.c', /^arguments -> je /],
])("LLVM's miss in %s is found", async (name, gadget) => {
  tool('clang-22', ['-O2', '-mlvi-hardening', '-c', casePath(name), '-o', 'llvm.o']);
  expect(gadgetsOf(await auditFile('llvm.o'))).toContainEqual(expect.stringMatching(gadget));
});

test('gcc with -mlfence-after-load leaves arguments, returns and memory-indirect branches, and no loaded value', async () => {
  const gcc = (...flags) =>
    tool('gcc', [
      '-O2',
      '-w',
      '-Wa,-mlfence-after-load=yes',
      ...flags,
      '-c',
      repo('scripts/workloads/format.c'),
      '-o',
      'gcc.o',
    ]);
  gcc();
  const report = await auditFile('gcc.o', { sourcesPerSink: Infinity });
  expect(new Set(report.functions.flatMap(({ gadgets }) => gadgets.map(({ source }) => source.kind)))).toEqual(
    new Set(['arguments']),
  );
  expect(report.summary.unprotected).toBeGreaterThan(0);
  gcc('-mindirect-branch-register', '-Wa,-mlfence-before-ret=shl');
  expect((await auditFile('gcc.o', { trustArguments: true })).summary).toMatchObject(CLEAN);
});

test.each([
  ['1: lock cmpxchg %rsi,(%rdi); jne 1b; ret', '1: lock cmpxchg %rsi,(%rdi); lfence; jne 1b; ret'],
  ['.byte 0x90; ret', '.byte 0x90; nop; ret'],
  ['.byte 0x48,0x8b,0x07; incb (%rax); ret', 'mov (%rdi),%rax; incb (%rax); ret'],
])('GNU as leaves `%s` open, and the remedy in the manual closes it', async (open, mended) => {
  const findings = async (body: string): Promise<number> => {
    const flags = ['-mlfence-after-load=yes', '-mlfence-before-ret=shl', '-o', 'gnu.o'];
    tool('as', flags, { input: `${MACROS}FN f; ${body}\n` });
    return countFindings(await auditFiles('gnu.o', { trustArguments: true }));
  };
  expect([await findings(open), await findings(mended)]).toEqual([1, 0]);
});
