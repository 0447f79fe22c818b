// diff and check show the gadgets that LLVM's own pass leaves open.
import { expect, test } from '@jest/globals';
import { compileTools } from '../helpers/compile.js';
import { MIRFENCE, scratchFolder } from '../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence } = scratch;
const { emitCase } = compileTools(scratch);

test.each([
  ['join-of-two-loads.c', 'ADD64rm'],
  ['rep-movs.c', 'REP_MOVSQ'],
])("diff and check expose LLVM's miss in %s, and check passes ours", (name, culprit) => {
  const diff = mirfence(['diff', emitCase(name), '--format', 'json']);
  const { summary, functions } = JSON.parse(diff.stdout);
  expect(diff.status).toBe(1);
  expect(summary).toMatchObject({ mirfence: { openGadgets: 0 }, gadgets: { unexplained: 0 } });
  expect(JSON.stringify(functions[0].llvm.gadgets)).toMatch(culprit);

  const stopped = (flags) => tool('llc-22', [...flags, '-stop-after=x86-lvi-ret', 'case.ll', '-o', '-']);
  expect(mirfence(['check'], { input: stopped(['-mattr=+lvi-load-hardening']) })).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(culprit),
  });
  expect(mirfence(['check'], { input: tool(MIRFENCE, ['harden'], { input: stopped([]) }) }).status).toBe(0);
});
