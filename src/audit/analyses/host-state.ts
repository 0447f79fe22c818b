// Follows the host's registers from an enclave's entry point, to where the code relies on one.
//
// They are the host's for real, not transiently, so no fence helps: only overwriting them does. EENTER itself sets %rax,
// %rbx and the two segment bases. What is loaded from memory is not the host's here, but for a pushed register
// that `ret` or `popf` takes. Callees are not entered.
import { setOf, type UnitSet } from '../../analysis/unit-sets.js';
import { leavesEnclave } from '../../binary/analyses/enclu-leaves.js';
import { lastWriter } from '../../binary/analyses/idioms.js';
import { decoderFor } from '../../binary/decode/decoder.js';
import { isCall, isDirect, isIndirect, writes } from '../../binary/decode/form.js';
import { CARRY, DIRECTION, generalLanes, OTHER_FLAGS, RSP, UNTRUSTED } from '../../binary/decode/lanes.js';
import { Gpr } from '../../binary/decode/registers.js';
import { thunkRegister } from '../../binary/lvi/calls.js';
import type { Instruction } from '../../binary/module/instruction.js';
import { formOf, isFunctionCall, type Program } from '../../binary/program.js';
import type { Effect } from '../../x86/effect.js';
import type { HostUseKind } from '../results/results.js';

const STACK = setOf(RSP);
const DIRECTION_FLAG = setOf([DIRECTION]);
/** A flag only chooses between values, as a branch does. */
const FLAGS = setOf([CARRY, OTHER_FLAGS]);
const SET_BY_EENTER = setOf([Gpr.ax, Gpr.bx].flatMap(generalLanes));
/** A callee may well leave any other register as it was. */
const RESULT = setOf(generalLanes(Gpr.ax));
const FRAME = setOf(generalLanes(Gpr.bp));
const DIRECTION_BIT = 0x400;

/** Past this many sets of known addresses at one instruction, they are forgotten, which can only add findings. */
const MOST_CONTEXTS = 16;

interface State {
  /** What may derive from any of the host's registers, and from its %rsp. */
  readonly host: UnitSet;
  readonly hostStack: UnitSet;
  /** Whether the host's direction flag has been pushed, so that any `popf` may bring it back. */
  readonly hasSavedFlags: boolean;
  /** A bit for each word on the stack that is one of the host's registers, from the top down. */
  readonly pushed: number;
  /** The registers that hold an address in the code. Without a stack, that is how a helper is told where to go back. */
  readonly labels: ReadonlyMap<number, number>;
}

const JOINED = ['host', 'hostStack', 'hasSavedFlags', 'pushed'] as const;

const AT_ENTRY: State = {
  host: (setOf(UNTRUSTED) & ~SET_BY_EENTER & ~FLAGS) | STACK | DIRECTION_FLAG,
  hostStack: STACK,
  hasSavedFlags: false,
  pushed: 0,
  labels: new Map(),
};

/** The effects of the decoder mix the two sides of an exchange, and that is how entry code switches stacks. */
function exchanging([a, b]: readonly [number, number]): Effect['transfers'] {
  return [
    { from: generalLanes(a), to: generalLanes(b), loaded: false },
    { from: generalLanes(b), to: generalLanes(a), loaded: false },
  ];
}

function propagate(transfers: Effect['transfers'], before: UnitSet): UnitSet {
  let after = before;
  for (const { from, to } of transfers) after = before & setOf(from) ? after | setOf(to) : after & ~setOf(to);
  return after & ~FLAGS;
}

class HostTracker {
  readonly uses = new Map<Instruction, HostUseKind>();
  private readonly states = new Map<Instruction, Map<string, State>>();
  private readonly pending: [Instruction, State][] = [];
  /** Only string instructions depend on the direction flag. */
  private readonly hasStrings: boolean;

  constructor(private readonly program: Program) {
    const isString = (instruction: Instruction): boolean =>
      /^(?:movs|cmps|scas|lods|stos)[bwdq]$/.test(instruction.form.mnemonic) &&
      (this.addressesOf(instruction) & DIRECTION_FLAG) !== 0n;
    this.hasStrings = [...program.routines.values()].some(({ code }) => code.some(isString));
  }

  /** Whatever the level of the audit. */
  private addressesOf(instruction: Instruction): UnitSet {
    const form = formOf(this.program, instruction);
    const bytes = this.program.code.bytesOf(instruction);
    const { sinks } = (form.mnemonic === 'enclu' ? form : decoderFor({}).formAt(bytes, 0)).effect;
    return setOf(sinks.flatMap(({ kind, units }) => (kind === 'address' ? units : [])));
  }

  private overwritesWhole(instruction: Instruction): boolean {
    return instruction.form.overwritten !== 0;
  }

  /** Whether it leaves its first operand without the bit of the direction flag. */
  private clearsDirectionBit(at: Instruction): boolean {
    const { mnemonic, immediate, operands, memory } = at.form;
    if (mnemonic === 'xor') return !memory && operands[0] === operands[1] && this.overwritesWhole(at);
    const hasBit = memory ? memory.size > 1 : mnemonic === 'push' || this.overwritesWhole(at);
    const mayClear = hasBit && immediate !== undefined && /^(?:and|mov|push)$/.test(mnemonic);
    return mayClear && !(this.program.code.immediateOf(at) & DIRECTION_BIT);
  }

  /** Whether it writes the low bytes of the word on top of the stack. */
  private changesTop(at: Instruction): boolean {
    const { memory } = at.form;
    const isAtTop = memory?.base === Gpr.sp && memory.index === Gpr.none;
    return isAtTop && at.form.storesToMemory && this.program.code.displacementOf(at) === 0;
  }

  /** Whether a `popf` may load the host's direction flag. It does unless the word is seen to be made without it. */
  private popsHostFlag(pop: Instruction, { pushed, hasSavedFlags }: State): boolean {
    // Any store may be to the stack, through a copy of its pointer.
    const mayTouchStack = (each: Instruction): boolean =>
      (each.form.operands[0] === Gpr.none && !!each.form.memory?.size) ||
      writes(each.form, Gpr.sp) ||
      isCall(each.form) ||
      /^(?:push|pop|stos|movs[bwdq]$)/.test(each.form.mnemonic);
    let at = this.program.cfg.solePredecessor(pop);
    while (at && !mayTouchStack(at)) at = this.program.cfg.solePredecessor(at);
    const register = at?.form.mnemonic === 'push' ? at.form.operands[0] : Gpr.none;
    if (at && at.form.mnemonic !== 'push' && !this.changesTop(at)) at = undefined;
    if (at && register !== Gpr.none) at = lastWriter(this.program.cfg, at, [register]);
    return !(at && this.clearsDirectionBit(at)) && (hasSavedFlags || (pushed & 1) !== 0);
  }

  private pushedAfter(at: Instruction, { host, pushed }: State): number {
    const { mnemonic, operands } = at.form;
    const isHosts = (register: number): number =>
      Number(register !== Gpr.none && !!(host & setOf(generalLanes(register))));
    if (mnemonic.startsWith('push')) return (pushed << 1) | isHosts(operands[0]);
    if (mnemonic.startsWith('pop')) return pushed >>> 1;
    const isStep = operands[0] === Gpr.sp && at.form.immediate !== undefined && /^(?:add|sub)$/.test(mnemonic);
    const words = isStep ? (this.program.code.immediateOf(at) / 8) * (mnemonic === 'add' ? 1 : -1) : NaN;
    if (Number.isInteger(words) && Math.abs(words) < 32) return words > 0 ? pushed >>> words : pushed << -words;
    return writes(at.form, Gpr.sp) ? 0 : pushed | (this.changesTop(at) ? isHosts(operands[1]) : 0);
  }

  private after(instruction: Instruction, state: State): State {
    const { host, hostStack, labels } = state;
    const { reference } = instruction;
    const form = formOf(this.program, instruction);
    if (isFunctionCall(this.program, instruction)) {
      // What a callee is given is reported at the call, and not again.
      const kept = ~(RESULT | DIRECTION_FLAG);
      return { ...state, host: host & kept, hostStack: hostStack & kept, labels: new Map() };
    }
    const isExchange = form.mnemonic === 'xchg' && !form.memory && this.overwritesWhole(instruction);
    const transfers = isExchange ? exchanging(form.operands) : form.effect.transfers;
    const known = new Map([...labels].filter(([register]) => !writes(form, register)));
    if (form.mnemonic === 'lea' && form.memory!.isRipRelative && this.program.cfg.has(reference!))
      known.set(form.operands[0], reference!);
    let hostAfter = propagate(transfers, host);
    if (form.mnemonic.startsWith('popf'))
      hostAfter = this.popsHostFlag(instruction, state) ? hostAfter | DIRECTION_FLAG : hostAfter & ~DIRECTION_FLAG;
    return {
      host: hostAfter,
      hostStack: propagate(transfers, hostStack),
      hasSavedFlags: state.hasSavedFlags || (form.mnemonic.startsWith('pushf') && (host & DIRECTION_FLAG) !== 0n),
      pushed: this.pushedAfter(instruction, state),
      labels: known,
    };
  }

  /** `escapes` is whether control may go on in code that is not followed, which trusts what every function does. */
  private useIn(
    instruction: Instruction,
    { host, hostStack, pushed }: State,
    escapes: boolean,
  ): HostUseKind | undefined {
    const { form } = instruction;
    const addresses = this.addressesOf(instruction) | (escapes ? STACK | DIRECTION_FLAG : 0n);
    if (addresses & (hostStack | (host & STACK)) || (form.mnemonic === 'leave' && host & FRAME)) return 'stack';
    if (form.control === 'return' && pushed & 1) return 'target';
    const target = isIndirect(form) ? form.operands[0] : thunkRegister(this.program, instruction);
    if (target !== Gpr.none && host & setOf(generalLanes(target))) return 'target';
    return this.hasStrings && addresses & host & DIRECTION_FLAG ? 'direction' : undefined;
  }

  private reach(address: number, arriving: State): void {
    const instruction = this.program.code.at(address);
    const contexts = this.states.get(instruction) ?? this.states.set(instruction, new Map()).get(instruction)!;
    const keyOf = (labels: State['labels']): string => [...labels].sort(([a], [b]) => a - b).join();
    const isKept = contexts.size < MOST_CONTEXTS || contexts.has(keyOf(arriving.labels));
    const labels = isKept ? arriving.labels : new Map<number, number>();
    const before = contexts.get(keyOf(labels));
    const host = arriving.host | (before?.host ?? 0n);
    const hostStack = arriving.hostStack | (before?.hostStack ?? 0n);
    const hasSavedFlags = arriving.hasSavedFlags || before?.hasSavedFlags === true;
    const state = { host, hostStack, hasSavedFlags, pushed: arriving.pushed | (before?.pushed ?? 0), labels };
    if (JOINED.every((field) => state[field] === before?.[field])) return;
    contexts.set(keyOf(labels), state);
    this.pending.push([instruction, state]);
  }

  private visit(instruction: Instruction, state: State): void {
    if (leavesEnclave(formOf(this.program, instruction))) return;
    const { functions, resolutions, cfg } = this.program;
    const { form, address } = instruction;
    const exit = cfg.exitOf(instruction);
    const dispatch = cfg.dispatchOf(instruction)?.labels ?? [];
    const label = form.control === 'indirect-jump' ? state.labels.get(form.operands[0]) : undefined;
    const escapes = isCall(form) || (exit !== undefined && label === undefined);
    const use = this.useIn(instruction, state, escapes);
    if (use && !this.uses.has(instruction)) this.uses.set(instruction, use);

    const after = this.after(instruction, state);
    const isSettled = (after.host & (STACK | (this.hasStrings ? DIRECTION_FLAG : 0n))) === 0n;
    const constants = form.control === 'indirect-jump' ? (resolutions.get(instruction)?.constants ?? []) : [];
    const successors = [
      ...cfg.directSuccessors(instruction).map((each) => each.address),
      ...dispatch,
      ...constants.filter((each) => cfg.has(each)),
    ];
    for (const next of label === undefined ? successors : [label]) {
      // A function that is entered on the enclave's own stack takes the host's values as any other arguments. Only
      // the host's stack is followed on.
      const callee = isDirect(form) ? functions.at(next) : undefined;
      const isTailCall = callee?.isCode && callee.ranges[0].start === next && callee !== functions.at(address);
      if (!(isSettled && isTailCall)) this.reach(next, after);
      else if (after.hostStack !== 0n) this.reach(next, { ...after, host: after.hostStack });
    }
  }

  run(entry: number): void {
    this.reach(entry, AT_ENTRY);
    for (let next = this.pending.pop(); next; next = this.pending.pop()) this.visit(...next);
  }
}

/** An entry point that is not in the code is a finding of another kind. */
export function findHostUses(program: Program): ReadonlyMap<Instruction, HostUseKind> {
  const tracker = new HostTracker(program);
  const { entry } = program.image.elf;
  if (program.cfg.has(entry)) tracker.run(entry);
  return tracker.uses;
}
