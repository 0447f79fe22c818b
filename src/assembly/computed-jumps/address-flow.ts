// Where does an address in the code go once it is taken, and what is computed from it?
//
//     leaq slots(%rip), %rax      # %rax has an `address`.
//     addq %rdi, %rax             # %rax has a `sum`.
//     pushq %rax                  # So has the top of the stack.
//     ret                         # This branches to a sum.
//
// The search goes forwards: through registers, the stack and variables, into callees and back out of them, and along
// indirect jumps. It is not complete. It loses a value that goes through a vector register, or through memory that is
// named in two different ways.
import { isCall, writes } from '../../binary/decode/form.js';
import { Gpr } from '../../binary/decode/registers.js';
import type { Instruction } from '../../binary/module/instruction.js';
import { formOf, type Program } from '../../binary/program.js';
import { append, getOrAdd } from '../../support/maps.js';
import { boundedTargets } from './slot-offsets.js';

/** Where a value is: a register's number, a memory operand, or a word of the stack, by how many pushes lie above it. */
export type Location = number | `cell ${string}` | `pushed ${number}`;

/** What a value is. Arithmetic makes an address of a distance, and a sum of an address. */
export type Content =
  /** An offset that leads to code once its base is added: `.long label - table`. */
  | 'distance'
  /** The address of a label in the code. */
  | 'address'
  /** Such an address plus some number, which counts on the layout. */
  | 'sum'
  /** These two point to data from which a distance, or an address, may be loaded. */
  | 'distances'
  | 'addresses';

/** One fact that the search finds: just before the instruction `at`, this location has this content. */
export interface Flow {
  readonly at: Instruction;
  readonly location: Location;
  readonly content: Content;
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

export const TOP_OF_STACK: Location = 'pushed 0';

/** A value with more pushes above it than this is forgotten, so that a loop which pushes ends. */
const DEEPEST_PUSH = 16;
const COPIES = /^(?:mov[sz]?x?d?|cmov\w+|xchg|cdqe|push)$/;
/** What arithmetic makes of each content, and what a load through it gives. */
const CHANGED: Partial<Record<Content, Content>> = { distance: 'address', address: 'sum' };
const LOADED: Partial<Record<Content, Content>> = { distances: 'distance', addresses: 'address' };

/**
 * Where a jump that counts from `base` may land: at the base, or in any code of its function that nothing else reaches.
 */
function slotsAt({ deadCode, functions }: Program, base: number): number[] {
  return [base, ...[...deadCode].filter((address) => functions.at(address) === functions.at(base))];
}

/** The addresses in the code that a branch's target may be computed from. */
export function codeBasesOf({ resolutions, image }: Program, branch: Instruction): number[] {
  const { layoutBases = [], tables = [] } = resolutions.get(branch) ?? {};
  return [...layoutBases, ...tables.flatMap(({ base }) => (image.isCode(base) ? base : []))];
}

export class AddressFlow {
  /** The instructions that access each variable (by its location), and the calls of each function. */
  private readonly users = new Map<unknown, Instruction[]>();
  /** A cache for `targetsOf`. */
  private readonly computed = new Map<Instruction, Targets>();

  constructor(private readonly program: Program) {
    const { routines, functions } = program;
    for (const at of new Set([...routines.values()].flatMap(({ code }) => code))) {
      if (at.reference === undefined) continue;
      const key = at.form.control === 'call' ? functions.at(at.reference) : this.cellOf(at);
      if (key) append(this.users, key, at);
    }
  }

  /** The memory that the instruction accesses, if any. Two operands are one location only if they are written alike. */
  cellOf(at: Instruction): Location | undefined {
    return at.form.memory?.size ? `cell ${this.program.code.memoryOperandKey(at)}` : undefined;
  }

  /** Where the instruction puts its result: a general register, memory, or the top of the stack. */
  resultOf(at: Instruction): Location | undefined {
    const [first] = at.form.operands;
    if (at.form.operation === 'push') return TOP_OF_STACK;
    if (at.form.control !== 'next') return undefined;
    if (first !== Gpr.none && writes(at.form, first)) return first;
    return at.form.storesToMemory ? this.cellOf(at) : undefined;
  }

  /**
   * Whether the value at the location goes into the instruction's result, or is its target. Use as an address does not
   * count: `addq (%rdi), %rax` reads %rax and the memory, but not %rdi.
   */
  reads(at: Instruction, location: Location): boolean {
    const { mnemonic, operation, operands, control } = at.form;
    if (typeof location === 'number') {
      if (operation === 'push' || control !== 'next') return operands[0] === location;
      if (at.form.storesToMemory) return operands[1] === location;
      // What a narrow write leaves of a register is no address.
      return (
        formOf(this.program, at).inputs.includes(location) &&
        (operands[1] === location || !/^(?:mov|set\w+)$/.test(mnemonic))
      );
    }
    if (location !== TOP_OF_STACK)
      return location === this.cellOf(at) && !(operation === 'move' && at.form.storesToMemory);
    return operation === 'pop' || control === 'return' || this.program.code.usesTopOfStack(at);
  }

  /** What the instruction makes of a value that it reads. A copy keeps its content, and all else is arithmetic. */
  after(at: Instruction, content: Content): Content {
    const { mnemonic, operation } = at.form;
    const isCopy = COPIES.test(mnemonic) || operation === 'pop' || this.program.code.rewritesReturnAddress(at);
    return isCopy ? content : (CHANGED[content] ?? content);
  }

  /** Where the value itself is after the instruction, unless that overwrites it. A push or a pop changes its depth. */
  private locationAfter(at: Instruction, location: Location): Location | undefined {
    const { mnemonic, operation } = at.form;
    if (typeof location === 'number') return writes(formOf(this.program, at), location) ? undefined : location;
    if (location.startsWith('cell'))
      return this.resultOf(at) === location && operation === 'move' ? undefined : location;
    let depth = parseInt(location.slice('pushed'.length));
    if (mnemonic.startsWith('push')) depth++;
    if (mnemonic.startsWith('pop')) depth--;
    return depth < 0 || depth > DEEPEST_PUSH || writes(at.form, Gpr.sp) ? undefined : `pushed ${depth}`;
  }

  /**
   * The transfer function: all that follows from one fact once its instruction has run. The value may stay where it is,
   * be the pointer that the result is loaded through, or go into the result.
   */
  private results({ at, location, content }: Flow): [Location, Content][] {
    const { memory, operation, operands } = at.form;
    const result = this.resultOf(at);
    const surviving = this.locationAfter(at, location);
    const found: [Location, Content][] = surviving === undefined ? [] : [[surviving, content]];
    if (result === undefined) return found;
    // An entry of a table has four bytes, or eight if it is an address.
    const loaded = (content === 'addresses' && memory?.size === 8) || memory?.size === 4 ? LOADED[content] : undefined;
    if (loaded && [memory!.base, memory!.index].includes(location as number))
      found.push([result, this.after(at, loaded)]);
    if (!this.reads(at, location)) return found;
    // A store to `(%rsp)` also writes the top of the stack, and an exchange writes both of its operands.
    const isTop = typeof result !== 'number' && this.program.code.usesTopOfStack(at);
    const others = [...(isTop ? [TOP_OF_STACK] : []), ...(operation === 'exchange' ? [operands[1]] : [])];
    return [...found, ...[result, ...others].map((each): [Location, Content] => [each, this.after(at, content)])];
  }

  /**
   * The addresses at which the location is next seen, other than by an indirect jump: the direct successors, the callee
   * for a register, and the instruction after each call of this function for a register that is returned.
   */
  private placesAfter(at: Instruction, location: Location): number[] {
    const { cfg, functions, routines } = this.program;
    const isResult = cfg.exitOf(at) === 'return' && (location === Gpr.ax || location === Gpr.dx);
    const calls = isResult ? (this.users.get(functions.at(at.address)) ?? []) : [];
    const callee =
      isCall(at.form) && typeof location === 'number' && routines.has(at.reference!) ? [at.reference!] : [];
    return [...cfg.directSuccessors(at).map(({ address }) => address), ...callee, ...calls.map(({ next }) => next)];
  }

  /** Where the instruction may go if it is an indirect branch. A mask on its index gives its slots exactly. */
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

  /** Runs the search, and yields each fact once. `sources` are instructions, each with what it puts in its result. */
  *from(sources: readonly (readonly [Instruction, Content])[]): Generator<Flow> {
    const { program } = this;
    const pending: Flow[] = [];
    const seen = new Set<string>();
    // Many jumps can share a list of labels, and each fact is sent to that list only once.
    const dispatched = new Map<Labels, Set<string>>();
    // Queues a fact for the instruction at an address, if it is new.
    const reach = (address: number, location: Location, content: Content, isInSlot: boolean): void => {
      const at = program.cfg.at(address);
      const key = `${address} ${location} ${content} ${isInSlot}`;
      if (!at || location === Gpr.none || seen.has(key)) return;
      seen.add(key);
      pending.push({ at, location, content, isInSlot });
    };
    // Sends a fact that is true after an instruction to everywhere that it may be seen next.
    const propagate = (at: Instruction, location: Location, content: Content, isInSlot: boolean): void => {
      // A variable can be read at any later time, by any function.
      const readers = location === this.resultOf(at) ? this.users.get(location) : undefined;
      for (const { address } of readers ?? []) reach(address, location, content, isInSlot);
      if (this.users.has(location)) return;
      for (const next of this.placesAfter(at, location)) reach(next, location, content, isInSlot);
      const { dispatch, slots } = this.targetsOf(at);
      // A label that is the target itself goes only to that label.
      const isTarget = program.cfg.dispatchOf(at) !== undefined && content === 'address' && this.reads(at, location);
      const own = isTarget ? program.resolutions.get(at)!.constants : [];
      const labels = own.length > 0 ? own : dispatch;
      const goesToSlots = isInSlot || (own.length === 0 && slots.length > 0);
      const sent = getOrAdd(dispatched, labels, () => new Set<string>());
      const key = `${location} ${content} ${goesToSlots}`;
      if (!sent.has(key)) for (const label of labels) reach(label, location, content, goesToSlots);
      sent.add(key);
      for (const slot of slots) reach(slot, location, content, true);
    };
    for (const [at, content] of sources) {
      const result = this.resultOf(at);
      if (result !== undefined) propagate(at, result, content, false);
    }
    for (const flow of pending) {
      yield flow;
      for (const [location, content] of this.results(flow)) propagate(flow.at, location, content, flow.isInSlot);
    }
  }
}
