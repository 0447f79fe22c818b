// Replaces the returns that LLVM's lvi-cfi writes, where they may be wrong:
//
//     popq %rcx               becomes     shlq $0, (%rsp)
//     lfence                              lfence
//     jmpq *%rcx                          retq
//
// Older versions can choose a register that the calling convention preserves, and in any version a return by a jump
// breaks CET. No gadget changes: the stack pointer is the same sink, and the fence stays where it is.
import type { Instruction } from '../../binary/module/instruction.js';
import { followsFence, type Program } from '../../binary/program.js';
import { hasFeature } from '../../llvm/versions.js';
import type { Edits } from '../edit/edits.js';
import { inAtt } from '../text/assembler-state.js';
import type { Unit } from '../unit/unit.js';
import { STORE_RETURN_ADDRESS } from './branch-by-return.js';
import { claimsCet } from './cet.js';

/** The `pop` of such a return, if `jump` ends one. */
function popOfReturn(program: Program, jump: Instruction): Instruction | undefined {
  if (jump.form.control !== 'indirect-jump' || !followsFence(program, jump)) return undefined;
  const fence = program.cfg.solePredecessor(jump)!;
  const pop = program.cfg.solePredecessor(fence);
  return pop?.form.operation === 'pop' && pop.form.operands[0] === jump.form.operands[0] ? pop : undefined;
}

/** `llvmVersion` is the major version of the LLVM that wrote the unit. */
export function repairLviReturns(unit: Unit, edits: Edits, llvmVersion: number): void {
  if (hasFeature(llvmVersion, 'conventionSafeReturns') && !claimsCet(unit.program.image)) return;
  const replace = (instruction: Instruction, line: string): void =>
    edits.replace(
      { start: instruction.address, end: instruction.next },
      inAtt(unit.assemblerStateAt(instruction), [line]),
    );
  for (const jump of unit.program.resolutions.keys()) {
    const pop = popOfReturn(unit.program, jump);
    if (!pop || unit.isHandWritten(jump) || unit.isExcluded(jump.address)) continue;
    replace(pop, STORE_RETURN_ADDRESS);
    replace(jump, 'retq');
  }
}
