// Which registers and stack slots of an enclave's entry code may hold a value that the host chose?
//
// This is the lattice and the transfer function of a forward analysis, which host-uses.ts runs. It covers every value
// that is computed from the host's registers without going through memory. What is loaded is not taken for the host's,
// except a pushed word that a `ret` or a `popf` takes back.
//
//     movq  %rsp, %rcx           # %rcx is the host's, and a copy of its stack pointer
//     leaq  stack(%rip), %rsp    # %rsp is no longer the host's
//     pushq %rdi                 # the word on top of the stack is the host's
//     cld                        # the direction flag is no longer the host's
//
// A unit is a part of a register that is tracked on its own, such as the low byte of %rax.
import { setOf, type UnitSet } from '../../analysis/unit-sets.js';
import type { Lattice } from '../../binary/dataflow/lattices.js';
import { isPop, isPush, writes, type Form } from '../../binary/decode/form.js';
import { CARRY, DIRECTION, generalLanes, OTHER_FLAGS, RSP, UNTRUSTED } from '../../binary/decode/lanes.js';
import { Gpr, NO_REGISTERS } from '../../binary/decode/registers.js';
import type { Instruction } from '../../binary/module/instruction.js';
import { formOf, isFunctionCall, type Program } from '../../binary/program.js';
import type { Effect } from '../../x86/effect.js';
import { popsClearDirectionFlag, storesToTopOfStack } from './popped-flags.js';

/** What may hold before an instruction. */
export interface HostState {
  /** The registers and flags that may derive from any of the host's. */
  readonly fromHost: UnitSet;
  /** Those of them that may derive from the host's %rsp. */
  readonly fromHostStack: UnitSet;
  /** A mask whose bit `n` is set if the word at `8*n(%rsp)` may be one of the host's registers. */
  readonly hostWords: number;
  /** Whether the host's direction flag may have been pushed, so that any `popf` may bring it back. */
  readonly hasPushedHostFlags: boolean;
}

export const STACK_POINTER = setOf(RSP);
export const DIRECTION_FLAG = setOf([DIRECTION]);

/** These flags are not followed: they only choose between values, as a branch does. */
const ARITHMETIC_FLAGS = setOf([CARRY, OTHER_FLAGS]);
const SET_BY_EENTER = setOf([Gpr.ax, Gpr.bx].flatMap(generalLanes));
const RESULT_REGISTER = setOf(generalLanes(Gpr.ax));

const WORD_SIZE = 8;
/** The width of `hostWords`. Words that lie deeper in the stack are forgotten. */
const WORDS_TRACKED = 32;

/** EENTER sets %rax, %rbx and the bases of %fs and %gs. All else is as the host left it. */
export const STATE_AT_ENTRY: HostState = {
  fromHost: (setOf(UNTRUSTED) & ~SET_BY_EENTER & ~ARITHMETIC_FLAGS) | STACK_POINTER | DIRECTION_FLAG,
  fromHostStack: STACK_POINTER,
  hostWords: 0,
  hasPushedHostFlags: false,
};

/** The bottom, `undefined`, is the state of code that has not been reached. The join is the union of each field. */
export const HOST_STATES: Lattice<HostState | undefined> = {
  bottom: undefined,
  join(old, added) {
    if (!old || !added) return old ?? added;
    const joined: HostState = {
      fromHost: old.fromHost | added.fromHost,
      fromHostStack: old.fromHostStack | added.fromHostStack,
      hostWords: old.hostWords | added.hostWords,
      hasPushedHostFlags: old.hasPushedHostFlags || added.hasPushedHostFlags,
    };
    const isUnchanged = (Object.keys(old) as (keyof HostState)[]).every((field) => joined[field] === old[field]);
    return isUnchanged ? old : joined;
  },
};

/** Whether any part of this general register may derive from the host's. It is false for `Gpr.none`. */
export function isHostRegister({ fromHost }: HostState, register: number): boolean {
  return register !== Gpr.none && (fromHost & setOf(generalLanes(register))) !== 0n;
}

export function isHostWordOnTop({ hostWords }: HostState): boolean {
  return (hostWords & 1) !== 0;
}

/**
 * How the instruction moves values between registers. The decoder's effect for `xchg` mixes both operands into both, so
 * a full exchange is spelt out here: `xchg %rax, %rsp` is how entry code switches stacks.
 */
function transfersOf({ operation, memory, overwritten, operands, effect }: Form): Effect['transfers'] {
  const swapsRegisters = operation === 'exchange' && !memory && overwritten !== NO_REGISTERS;
  if (!swapsRegisters) return effect.transfers;
  const [first, second] = operands.map(generalLanes);
  return [
    { from: first, to: second, loaded: false },
    { from: second, to: first, loaded: false },
  ];
}

/**
 * Carries a set of units through an instruction. A destination is in the result just if one of its inputs was in the
 * set.
 */
function propagate(transfers: Effect['transfers'], before: UnitSet): UnitSet {
  let after = before;
  for (const { from, to } of transfers) {
    if (before & setOf(from)) after |= setOf(to);
    else after &= ~setOf(to);
  }
  return after & ~ARITHMETIC_FLAGS;
}

/**
 * For `add $n, %rsp` or `sub $n, %rsp` by a few whole words, how many words it pops. That is negative if it makes room.
 */
function wordsPoppedByArithmetic({ code }: Program, instruction: Instruction): number | undefined {
  const { operation, operands, immediate } = instruction.form;
  const isAddOrSubtract = operation === 'add' || operation === 'subtract';
  if (!isAddOrSubtract || operands[0] !== Gpr.sp || !immediate) return undefined;
  const words = code.immediateOf(instruction) / WORD_SIZE;
  if (!Number.isInteger(words) || Math.abs(words) >= WORDS_TRACKED) return undefined;
  return operation === 'add' ? words : -words;
}

/**
 * Returns `hostWords` after the instruction. The mask shifts as %rsp moves, and is emptied if %rsp changes otherwise.
 */
function hostWordsAfter(program: Program, instruction: Instruction, state: HostState): number {
  const { hostWords } = state;
  const form = formOf(program, instruction);
  const topBitFor = (register: number): number => (isHostRegister(state, register) ? 1 : 0);
  if (isPush(form)) return (hostWords << 1) | topBitFor(form.operands[0]);
  if (isPop(form)) return hostWords >>> 1;
  const popped = wordsPoppedByArithmetic(program, instruction);
  if (popped !== undefined) return popped > 0 ? hostWords >>> popped : hostWords << -popped;
  if (writes(form, Gpr.sp)) return 0;
  return storesToTopOfStack(program, instruction) ? hostWords | topBitFor(form.operands[1]) : hostWords;
}

/** Whether a `popf` may take its direction flag from a word of the host's. */
function popsHostDirectionFlag(program: Program, popf: Instruction, state: HostState): boolean {
  const mayPopHostWord = state.hasPushedHostFlags || isHostWordOnTop(state);
  return mayPopHostWord && !popsClearDirectionFlag(program, popf);
}

/**
 * Callees are not entered. Each is taken to set %rax, and may leave any other register as it was. The host's direction
 * flag is reported at the call, and is dropped here so that it is not reported again.
 */
function stateAfterCall(state: HostState): HostState {
  const kept = ~(RESULT_REGISTER | DIRECTION_FLAG);
  return { ...state, fromHost: state.fromHost & kept, fromHostStack: state.fromHostStack & kept };
}

/** The transfer function: the state after an instruction, from the state before it. */
export function hostStateAfter(program: Program, instruction: Instruction, state: HostState): HostState {
  if (isFunctionCall(program, instruction)) return stateAfterCall(state);
  const form = formOf(program, instruction);
  const transfers = transfersOf(form);
  let fromHost = propagate(transfers, state.fromHost);
  if (form.operation === 'pop-flags') {
    fromHost &= ~DIRECTION_FLAG;
    if (popsHostDirectionFlag(program, instruction, state)) fromHost |= DIRECTION_FLAG;
  }
  const pushesHostFlags = form.operation === 'push-flags' && (state.fromHost & DIRECTION_FLAG) !== 0n;
  return {
    fromHost,
    fromHostStack: propagate(transfers, state.fromHostStack),
    hostWords: hostWordsAfter(program, instruction, state),
    hasPushedHostFlags: state.hasPushedHostFlags || pushesHostFlags,
  };
}
