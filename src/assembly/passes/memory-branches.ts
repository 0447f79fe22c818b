// Rewrites a jump or a call through memory: by a register that is proved free, or else by a protected return.
import { GOTPCREL_TYPES, R_X86_64_NONE } from '../../elf/relocation-types.js';
import { Liveness } from '../../binary/analyses/liveness.js';
import { findStacks, Stack } from '../../binary/analyses/stack-pointer.js';
import { NO_TRACK, prefixesOf } from '../../binary/decode/prefixes.js';
import { Gpr } from '../../binary/decode/registers.js';
import type { Instruction } from '../../binary/module/instruction.js';
import { GENERAL_REGISTERS } from '../../x86/registers.js';
import { dropShadowStackClaim } from './cet.js';
import { frameDirectives, inAtt } from '../text/assembler-state.js';
import type { Job } from '../unit/job.js';

const RED_ZONE = 128;

/** Storing the return address makes the `ret` take it from the store, once the fence has let that finish. */
export const GUARD = ['shlq $0, (%rsp)', 'lfence'];

/** Makes an instruction that reads the branch's operand, with the stack pointer `lowered` by so much. */
function readOperand(job: Job, branch: Instruction, register: string | undefined, lowered: number): string[] {
  const { program, fenceSites } = job;
  const context = job.contextOf(branch);
  const memory = branch.form.memory!;
  const shift = memory.base === Gpr.sp ? lowered : 0;
  const att = (operand: string): string => (register ? `movq ${operand}, %${register}` : `pushq ${operand}`);
  const offset = branch.form.displacement?.offset;
  const isSymbolic =
    memory.isRipRelative || (offset !== undefined && program.image.relocations.has(branch.address + offset));
  const { text } = fenceSites.statementOf(branch)!;
  const operand = /^(?:(?:notrack|bnd|rex64|rex\.w)\s+)*(?:call|jmp)q?\s*\*?\s*(\S.*)$/is.exec(text)?.[1];
  const hasOwnLine =
    job.statementRanges.at(branch.next - 1)!.start > branch.address &&
    prefixesOf(program.code.bytesOf(branch)).some((byte) => byte >> 1 === 0x32);
  const canCopy = operand !== undefined && shift === 0 && !hasOwnLine;
  // A displacement with no relocation may still be a difference of labels. A macro's argument may hold the `*`.
  const isWorthCopying = canCopy && offset !== undefined && !/^\S+\s+\\/.test(text);
  if (!isSymbolic && !isWorthCopying) {
    const [, segment, registers] = /\*(%[fg]s:)?[^(]*(.*)$/.exec(program.names.textOf(branch))!;
    return inAtt(context, [att(`${segment ?? ''}${program.code.displacementOf(branch) + shift}${registers}`)]);
  }
  if (!canCopy) throw job.refusal(branch, 'its operand cannot be copied; load the target into a register first');
  if (!context.syntax?.includes('intel')) return [att(operand)];
  const sized = /\bptr\b/i.test(operand) ? operand : `qword ptr ${operand}`;
  return [register ? `mov ${/noprefix/i.test(context.syntax) ? '' : '%'}${register}, ${sized}` : `push ${sized}`];
}

/**
 * A linker turns a branch or a `mov` through the GOT into a direct one, but not a push. Start-up code that runs before
 * its program is relocated depends on that.
 */
function pushOperand(job: Job, branch: Instruction, lowered: number): string[] {
  const relocation = job.program.image.relocations.get(branch.next - 4);
  if (!GOTPCREL_TYPES.has(relocation?.type ?? R_X86_64_NONE)) return readOperand(job, branch, undefined, lowered);
  const context = job.contextOf(branch);
  return [
    ...inAtt(context, ['movq %rax, -16(%rsp)']),
    ...readOperand(job, branch, 'rax', lowered),
    ...inAtt(context, ['movq %rax, -8(%rsp)', 'movq -16(%rsp), %rax', 'pushq -8(%rsp)']),
  ];
}

/** Gives the lines that push the target, once the stack pointer is lowered by so much. */
type Push = (gap: number) => string[];

/** Pushes the target below the stack pointer's `gap`, having written nothing that the operand may name. */
function pushTarget(job: Job, branch: Instruction, gap: number, push: Push): string[] {
  const { open, adjust } = frameDirectives(job.contextOf(branch));
  return [
    ...open,
    ...inAtt(job.contextOf(branch), [`leaq -${gap}(%rsp), %rsp`]),
    ...adjust(gap),
    ...push(gap),
    ...adjust(8),
  ];
}

/** Jumps with every register, the flags and the red zone as they were. */
function jumpByReturn(job: Job, branch: Instruction, push: Push, unreached: readonly string[]): string[] {
  const { close, adjust } = frameDirectives(job.contextOf(branch));
  return [
    ...pushTarget(job, branch, RED_ZONE, push),
    ...inAtt(job.contextOf(branch), [...GUARD, `ret $${RED_ZONE}`, ...unreached]),
    ...adjust(-RED_ZONE - 8),
    ...close,
  ];
}

/** Calls a stub, which moves the return address up to where the call would have put it, and jumps by a return. */
function callByReturn(job: Job, branch: Instruction, push: Push, unreached: readonly string[]): string[] {
  const [stub, call] = job.labels;
  const { close, adjust } = frameDirectives(job.contextOf(branch));
  const gap = RED_ZONE + 8;
  const restored = [...adjust(-gap - 8), ...close];
  return [
    ...pushTarget(job, branch, gap, push),
    ...inAtt(job.contextOf(branch), [
      `jmp ${call}f`,
      `${stub}:`,
      ...adjust(8),
      `popq ${gap}(%rsp)`,
      ...adjust(-8),
      ...GUARD,
      `ret $${RED_ZONE}`,
      ...unreached,
      `${call}:`,
      // The frame is the lowered one at the call's first byte, and the usual one at its last, where an unwinder looks.
      ...(restored.length === 0 ? [`callq ${stub}b`] : ['.byte 0xe8', ...restored, `.long ${stub}b - . - 4`]),
    ]),
  ];
}

export class MemoryBranches {
  private readonly liveness: Liveness;
  private stackAt: ((instruction: Instruction) => Stack) | undefined;

  constructor(private readonly job: Job) {
    this.liveness = new Liveness(job.program);
  }

  /** A call uses the stack itself, and a compiler's code always has one. */
  private stackFor(branch: Instruction): Stack {
    const { job } = this;
    if (branch.form.control !== 'indirect-jump' || !job.isHandWritten(branch)) return Stack.known;
    if (this.liveness.freeRegisterAt(branch) !== undefined) return Stack.known;
    return (this.stackAt ??= findStacks(job.program, job.program.routines.values()))(branch);
  }

  /** Why it has to stay as it is, if it does. */
  obstacle(branch: Instruction): string | undefined {
    return this.stackFor(branch) === Stack.none
      ? 'no register is proved free for its target, and %rsp may not be a stack here; load the target into a register first'
      : undefined;
  }

  rewrite(branch: Instruction): string[] {
    const { job } = this;
    const register = GENERAL_REGISTERS[this.liveness.freeRegisterAt(branch) ?? -1];
    if (register) {
      const prefix = prefixesOf(job.program.code.bytesOf(branch)).includes(NO_TRACK) ? 'notrack ' : '';
      const jump = inAtt(job.contextOf(branch), ['lfence', `${prefix}jmpq *%${register}`]);
      return [...readOperand(job, branch, register, 0), ...jump];
    }
    return this.returnTo(branch, (gap) => pushOperand(job, branch, gap), []);
  }

  /** `push` has lines in AT&T syntax that push the target. `unreached` go where control does not come. */
  byReturn(branch: Instruction, push: readonly string[], unreached: readonly string[]): string[] {
    return this.returnTo(branch, () => inAtt(this.job.contextOf(branch), push), unreached);
  }

  private returnTo(branch: Instruction, push: Push, unreached: readonly string[]): string[] {
    const { job } = this;
    dropShadowStackClaim(job, branch);
    if (this.stackFor(branch) === Stack.assumed) {
      job.warn(
        'stack-assumed',
        branch.address,
        'no register is proved free for this jump, so its target goes below the red zone, which trusts %rsp to be a stack; ' +
          'if it is not, load the target into a register first',
      );
    }
    return (branch.form.control === 'indirect-call' ? callByReturn : jumpByReturn)(job, branch, push, unreached);
  }
}
