// No loaded value reaches a thunk that another file defines.
import { expect, test } from '@jest/globals';
import { compileTools } from '../../helpers/compile.js';
import { scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { disassembly, expectClosed, throughCc, throughLlc } = compileTools(scratch);

test.each([
  ['compile/external-thunks.c', '-mretpoline-external-thunk', /%r11\s+\w+:\s+lfence/],
  ['compile/return-thunk-extern.c', '-mfunction-return=thunk-extern', /\(%rdi\),%rax\s+\w+:\s+lfence\s+\w+:\s+jmp/],
])('an external thunk is given nothing unfenced, and is named: %s', (name, flags, fenced) => {
  for (const compile of [() => throughCc('clang-22', name, flags), () => throughLlc(name, flags)]) {
    expectClosed(compile(), 'external-thunk');
    expect(disassembly()).toMatch(fenced);
  }
});
