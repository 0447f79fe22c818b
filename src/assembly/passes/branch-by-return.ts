// Makes a jump or a call out of a protected `ret`, for use where no register is free to hold the target.
//
// The target is pushed below the red zone, and `ret $128` pops it and restores the stack pointer. Every register, the
// flags and the red zone are as they were, and the unwind record stays right at each instruction.
import { frameDirectives, inAtt, type AssemblerState } from '../text/assembler-state.js';

/** The bytes below %rsp that the psABI lets a function use without moving it. */
export const RED_ZONE = 128;
/** What a push or a call takes of the stack. */
export const WORD_SIZE = 8;

/** Stores the return address back unchanged, and faults if the stack is not writable. */
export const STORE_RETURN_ADDRESS = 'shlq $0, (%rsp)';
/** What goes before a `ret` to protect it. Once the fence has let the store finish, the `ret` loads what was stored. */
export const RETURN_GUARD = [STORE_RETURN_ADDRESS, 'lfence'];

const CALL_OPCODE = '0xe8';

export interface IndirectTarget {
  /** The lines that push the target, in the current syntax, given that %rsp has been lowered by so many bytes. */
  push(lowered: number): string[];
  /** Any lines, in AT&T syntax, to put after the `ret`, where control does not fall into them. */
  readonly unreachedLines: readonly string[];
}

/** Lowers the stack pointer by `gap` and pushes the target. Nothing is written first, since the operand may name it. */
function pushBelow(state: AssemblerState, gap: number, target: IndirectTarget): string[] {
  const { open, adjust } = frameDirectives(state);
  return [
    ...open,
    ...inAtt(state, [`leaq -${gap}(%rsp), %rsp`]),
    ...adjust(gap),
    ...target.push(gap),
    ...adjust(WORD_SIZE),
  ];
}

/**
 * The lines that stand for a jump. For `jmpq *(%rax)` they are:
 *
 *     leaq -128(%rsp), %rsp
 *     pushq (%rax)
 *     shlq $0, (%rsp)
 *     lfence
 *     ret $128
 */
export function jumpByReturn(state: AssemblerState, target: IndirectTarget): string[] {
  const { close, adjust } = frameDirectives(state);
  return [
    ...pushBelow(state, RED_ZONE, target),
    ...inAtt(state, [...RETURN_GUARD, `ret $${RED_ZONE}`, ...target.unreachedLines]),
    ...adjust(-RED_ZONE - WORD_SIZE),
    ...close,
  ];
}

/**
 * The lines that stand for a call. They end with a real call, so that the return address is that of the next
 * instruction. For `callq *(%rax)` they are:
 *
 *         leaq -136(%rsp), %rsp
 *         pushq (%rax)
 *         jmp 2f
 *     1:  popq 136(%rsp)          # Move the return address up to where the original call would have put it.
 *         shlq $0, (%rsp)
 *         lfence
 *         ret $128
 *     2:  callq 1b
 */
export function callByReturn(
  state: AssemblerState,
  target: IndirectTarget,
  [stubLabel, callLabel]: readonly [number, number],
): string[] {
  const { close, adjust } = frameDirectives(state);
  const gap = RED_ZONE + WORD_SIZE;
  const restoreFrame = [...adjust(-gap - WORD_SIZE), ...close];
  // The frame is the lowered one while the call is about to run, and the usual one while the callee runs. An unwinder
  // looks at the call's first byte for the one and at its last for the other, so the directives go inside the call.
  const call =
    restoreFrame.length === 0
      ? [`callq ${stubLabel}b`]
      : [`.byte ${CALL_OPCODE}`, ...restoreFrame, `.long ${stubLabel}b - . - 4`];
  return [
    ...pushBelow(state, gap, target),
    ...inAtt(state, [
      `jmp ${callLabel}f`,
      `${stubLabel}:`,
      ...adjust(WORD_SIZE),
      `popq ${gap}(%rsp)`,
      ...adjust(-WORD_SIZE),
      ...RETURN_GUARD,
      `ret $${RED_ZONE}`,
      ...target.unreachedLines,
      `${callLabel}:`,
      ...call,
    ]),
  ];
}
