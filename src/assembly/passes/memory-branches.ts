// How can a jump or a call through memory be given a fence between its load and its branch?
//
// If some register is proved dead at every target, the branch goes through that:
//
//     jmpq *table(,%rax,8)    becomes    movq table(,%rax,8), %r11
//                                        lfence
//                                        jmpq *%r11
//
// Otherwise it is made by a protected `ret`, as branch-by-return.ts shows, which needs a stack. No register is taken on
// the word of a calling convention.
import { Liveness } from '../../binary/analyses/liveness.js';
import { findStacks, Stack } from '../../binary/analyses/stack-pointer.js';
import { NO_TRACK, prefixesOf } from '../../binary/decode/prefixes.js';
import type { Instruction } from '../../binary/module/instruction.js';
import { GENERAL_REGISTERS } from '../../x86/registers.js';
import type { Edits } from '../edit/edits.js';
import { inAtt } from '../text/assembler-state.js';
import type { Diagnostics } from '../unit/diagnostics.js';
import type { Unit } from '../unit/unit.js';
import { callByReturn, jumpByReturn, type IndirectTarget } from './branch-by-return.js';
import { readTarget } from './branch-operands.js';
import { dropShadowStackClaim } from './cet.js';

const STACK_ASSUMED =
  'no register is proved free for this jump, so its target goes below the red zone, which trusts %rsp to be a stack; ' +
  'if it is not, load the target into a register first';

/** What the rewrite of an indirect branch may use to hold its target: a dead register, or the stack. */
export class ScratchSpace {
  private readonly liveness: Liveness;
  private stackAt: ((instruction: Instruction) => Stack) | undefined;

  constructor(private readonly unit: Unit) {
    this.liveness = new Liveness(unit.program);
  }

  /** The name of a register that is dead at every target of the branch, if one is proved to be. */
  freeRegisterAt(branch: Instruction): string | undefined {
    const register = this.liveness.freeRegisterAt(branch);
    return register === undefined ? undefined : GENERAL_REGISTERS[register];
  }

  /** How far %rsp can be trusted to point to a stack, for the purpose of rewriting this branch. */
  stackFor(branch: Instruction): Stack {
    // A call uses the stack itself, a compiler's code always has one, and with a free register none is needed.
    if (branch.form.control !== 'indirect-jump' || !this.unit.isHandWritten(branch)) return Stack.known;
    if (this.freeRegisterAt(branch) !== undefined) return Stack.known;
    const { program } = this.unit;
    this.stackAt ??= findStacks(program, program.routines.values());
    return this.stackAt(branch);
  }
}

/** The lines that make a jump through memory by way of `register`, which must be free. */
export function jumpByRegister(unit: Unit, jump: Instruction, register: string): string[] {
  const prefix = prefixesOf(unit.program.code.bytesOf(jump)).includes(NO_TRACK) ? 'notrack ' : '';
  const fencedJump = inAtt(unit.assemblerStateAt(jump), ['lfence', `${prefix}jmpq *%${register}`]);
  return [...readTarget(unit, jump, register, 0), ...fencedJump];
}

/**
 * Replaces a jump or a call with one to `target` that is made by a protected `ret`. The object then stops claiming a
 * shadow stack, and the user is warned if `stack`, which `ScratchSpace` gives, is only assumed.
 */
export function replaceWithReturn(
  unit: Unit,
  edits: Edits,
  diagnostics: Diagnostics,
  branch: Instruction,
  target: IndirectTarget,
  stack: Stack,
): void {
  dropShadowStackClaim(unit, edits, diagnostics, branch);
  if (stack === Stack.assumed) diagnostics.warn('stack-assumed', branch.address, STACK_ASSUMED);
  const state = unit.assemblerStateAt(branch);
  const isCall = branch.form.control === 'indirect-call';
  const lines = isCall ? callByReturn(state, target, edits.numericLabels) : jumpByReturn(state, target);
  edits.replace({ start: branch.address, end: branch.next }, lines, branch);
}
