// Follows an address in the code forwards, with all that is computed from it: through registers, the stack and
// variables, into callees and back out of them, and along indirect jumps.
import { isCall, writes } from '../../binary/decode/form.js';
import { Gpr } from '../../binary/decode/registers.js';
import type { Instruction } from '../../binary/module/instruction.js';
import { formOf, type Program } from '../../binary/program.js';
import { boundedTargets } from './slot-offsets.js';

/** A register's number, a memory operand, or how many pushes lie above it. */
export type Holder = number | `cell ${string}` | `pushed ${number}`;

/** Arithmetic takes each of the first two to the next. The last two point to data that may hold one of the first two. */
export type Held = 'distance' | 'address' | 'sum' | 'distances' | 'addresses';

/** What is held before an instruction. */
export interface Flow {
  readonly at: Instruction;
  readonly holder: Holder;
  readonly held: Held;
  /** Whether it has come by a computed branch into slots. */
  readonly isInSlot: boolean;
}

/** Where an indirect branch may go: to labels, and into slots that it counts from an address in the code. */
interface Targets {
  readonly dispatch: Labels;
  readonly slots: readonly number[];
}

type Labels = readonly number[];

const NO_LABELS: Labels = [];

export const TOP_OF_STACK: Holder = 'pushed 0';

const DEEPEST_PUSH = 16;
const COPIES = /^(?:mov[sz]?x?d?|cmov\w+|xchg|cdqe|push)$/;
const CHANGED: Partial<Record<Held, Held>> = { distance: 'address', address: 'sum' };
const LOADED: Partial<Record<Held, Held>> = { distances: 'distance', addresses: 'address' };

/** The base, and the code of its function that nothing else reaches. */
function slotsAt({ deadCode, functions }: Program, base: number): number[] {
  return [base, ...[...deadCode].filter((address) => functions.at(address) === functions.at(base))];
}

/** The addresses in the code that a branch's target may be reckoned from. */
export function codeBasesOf({ resolutions, image }: Program, branch: Instruction): number[] {
  const { layoutBases = [], tables = [] } = resolutions.get(branch) ?? {};
  return [...layoutBases, ...tables.flatMap(({ base }) => (image.isCode(base) ? base : []))];
}

export class AddressFlow {
  /** The instructions that access each variable, and the calls of each function. */
  private readonly users = new Map<unknown, Instruction[]>();
  private readonly computed = new Map<Instruction, Targets>();

  constructor(private readonly program: Program) {
    const { routines, functions } = program;
    for (const at of new Set([...routines.values()].flatMap(({ code }) => code))) {
      if (at.reference === undefined) continue;
      const key = at.form.control === 'call' ? functions.at(at.reference) : this.cellOf(at);
      if (key) (this.users.get(key) ?? this.users.set(key, []).get(key)!).push(at);
    }
  }

  cellOf(at: Instruction): Holder | undefined {
    return at.form.memory?.size ? `cell ${this.program.code.memoryOperandKey(at)}` : undefined;
  }

  /** Where it puts its result. */
  resultOf(at: Instruction): Holder | undefined {
    const [first] = at.form.operands;
    if (at.form.mnemonic === 'push') return TOP_OF_STACK;
    if (at.form.control !== 'next') return undefined;
    return first !== Gpr.none && writes(at.form, first) ? first : at.form.storesToMemory ? this.cellOf(at) : undefined;
  }

  /** Whether the holder's value goes into the result, or is the target. */
  reads(at: Instruction, holder: Holder): boolean {
    const { mnemonic, operands, control } = at.form;
    if (typeof holder === 'number') {
      if (mnemonic === 'push' || control !== 'next') return operands[0] === holder;
      if (at.form.storesToMemory) return operands[1] === holder;
      // What a narrow write leaves of a register is no address.
      return (
        formOf(this.program, at).inputs.includes(holder) &&
        (operands[1] === holder || !/^(?:mov|set\w+)$/.test(mnemonic))
      );
    }
    if (holder !== TOP_OF_STACK) return holder === this.cellOf(at) && !(mnemonic === 'mov' && at.form.storesToMemory);
    return mnemonic === 'pop' || control === 'return' || this.program.code.usesTopOfStack(at);
  }

  /** What the instruction makes of a value that it reads. */
  after(at: Instruction, held: Held): Held {
    const { mnemonic } = at.form;
    const isCopy = COPIES.test(mnemonic) || mnemonic === 'pop' || this.program.code.rewritesReturnAddress(at);
    return isCopy ? held : (CHANGED[held] ?? held);
  }

  /** Where the value itself still is afterwards. */
  private keptBy(at: Instruction, holder: Holder): Holder | undefined {
    const { mnemonic } = at.form;
    if (typeof holder === 'number') return writes(formOf(this.program, at), holder) ? undefined : holder;
    if (holder.startsWith('cell')) return this.resultOf(at) === holder && mnemonic === 'mov' ? undefined : holder;
    const depth =
      parseInt(holder.slice('pushed'.length)) + (/^push/.test(mnemonic) ? 1 : /^pop/.test(mnemonic) ? -1 : 0);
    return depth < 0 || depth > DEEPEST_PUSH || writes(at.form, Gpr.sp) ? undefined : `pushed ${depth}`;
  }

  private results({ at, holder, held }: Flow): [Holder, Held][] {
    const { memory, mnemonic, operands } = at.form;
    const result = this.resultOf(at);
    const kept = this.keptBy(at, holder);
    const found: [Holder, Held][] = kept === undefined ? [] : [[kept, held]];
    if (result === undefined) return found;
    const loaded = (held === 'addresses' && memory?.size === 8) || memory?.size === 4 ? LOADED[held] : undefined;
    if (loaded && [memory!.base, memory!.index].includes(holder as number))
      found.push([result, this.after(at, loaded)]);
    if (!this.reads(at, holder)) return found;
    const isTop = typeof result !== 'number' && this.program.code.usesTopOfStack(at);
    const others = [...(isTop ? [TOP_OF_STACK] : []), ...(mnemonic === 'xchg' ? [operands[1]] : [])];
    return [...found, ...[result, ...others].map((each): [Holder, Held] => [each, this.after(at, held)])];
  }

  private placesAfter(at: Instruction, holder: Holder): number[] {
    const { cfg, functions, routines } = this.program;
    const isResult = cfg.exitOf(at) === 'return' && (holder === Gpr.ax || holder === Gpr.dx);
    const calls = isResult ? (this.users.get(functions.at(at.address)) ?? []) : [];
    const callee = isCall(at.form) && typeof holder === 'number' && routines.has(at.reference!) ? [at.reference!] : [];
    return [...cfg.directSuccessors(at).map(({ address }) => address), ...callee, ...calls.map(({ next }) => next)];
  }

  private targetsOf(at: Instruction): Targets {
    const { program } = this;
    const bases = codeBasesOf(program, at);
    if (bases.length === 0) return { dispatch: program.cfg.dispatchOf(at)?.labels ?? NO_LABELS, slots: [] };
    if (!this.computed.has(at)) {
      const bounded = boundedTargets(program, at);
      // Data after a table of distances from a label can seem to lead into any function.
      const homes = [at.address, ...bases].map((address) => program.functions.at(address));
      const near = (program.cfg.dispatchOf(at)?.labels ?? []).filter((label) =>
        homes.includes(program.functions.at(label)),
      );
      this.computed.set(at, {
        dispatch: bounded ? NO_LABELS : near,
        slots: bounded ?? bases.flatMap((base) => slotsAt(program, base)),
      });
    }
    return this.computed.get(at)!;
  }

  /** `sources` are instructions, each with what it puts in its result. */
  *from(sources: readonly (readonly [Instruction, Held])[]): Generator<Flow> {
    const { program } = this;
    const pending: Flow[] = [];
    const seen = new Set<string>();
    // Many jumps can share their labels.
    const dispatched = new Map<Labels, Set<string>>();
    const reach = (address: number, holder: Holder, held: Held, isInSlot: boolean): void => {
      const at = program.cfg.at(address);
      const key = `${address} ${holder} ${held} ${isInSlot}`;
      if (at && holder !== Gpr.none && !seen.has(key) && seen.add(key)) pending.push({ at, holder, held, isInSlot });
    };
    const leave = (at: Instruction, holder: Holder, held: Held, isInSlot: boolean): void => {
      // A variable can be read at any later time, by any function.
      const readers = holder === this.resultOf(at) ? this.users.get(holder) : undefined;
      for (const { address } of readers ?? []) reach(address, holder, held, isInSlot);
      if (this.users.has(holder)) return;
      for (const next of this.placesAfter(at, holder)) reach(next, holder, held, isInSlot);
      const { dispatch, slots } = this.targetsOf(at);
      // A label that is the target itself goes only to that label.
      const isTarget = program.cfg.dispatchOf(at) !== undefined && held === 'address' && this.reads(at, holder);
      const own = isTarget ? program.resolutions.get(at)!.constants : [];
      const [labels, goesToSlots] = own.length > 0 ? [own, isInSlot] : [dispatch, isInSlot || slots.length > 0];
      const sent = dispatched.get(labels) ?? dispatched.set(labels, new Set()).get(labels)!;
      const key = `${holder} ${held} ${goesToSlots}`;
      if (!sent.has(key) && sent.add(key)) for (const label of labels) reach(label, holder, held, goesToSlots);
      for (const slot of slots) reach(slot, holder, held, true);
    };
    for (const [at, held] of sources) {
      const result = this.resultOf(at);
      if (result !== undefined) leave(at, result, held, false);
    }
    for (const flow of pending) {
      yield flow;
      for (const [holder, held] of this.results(flow)) leave(flow.at, holder, held, flow.isInSlot);
    }
  }
}
