// Cuts the code into routines at its entries, and builds their call graph. A routine is the unit that is audited and
// hardened.
import { sortedNumbers } from '../../elf/ranges.js';
import { isAddressPush } from '../analyses/idioms.js';
import type { Dispatch } from '../cfg/cfg.js';
import { nameByAddress, startOf, type BinaryFunction } from '../module/functions.js';
import { InstructionMap, type Instruction } from '../module/instruction.js';
import type { Discovery } from './discovery.js';
import type { Entries } from './entries.js';
import type { Entry } from './entry-table.js';
import type { JumpTargets } from './indirect-edges.js';

/** The code that control reaches from one entry, short of any other entry. Most functions are one routine. */
export interface Routine extends Entry {
  readonly entry: number;
  readonly fn: BinaryFunction;
  /** The function's name, or one that is made from an address if it has none. */
  readonly name: string;
  /** In address order. Routines that jump to a common tail both hold it. */
  readonly code: readonly Instruction[];
  /** The routines that it calls, jumps to or falls through into, and those that do so to it. */
  readonly callees: ReadonlySet<Routine>;
  readonly callers: ReadonlySet<Routine>;
}

/** The result of this phase. */
export interface Routines {
  /** By entry, in address order. */
  readonly byEntry: ReadonlyMap<number, Routine>;
  /** The instructions that are in more than one routine. */
  readonly shared: ReadonlySet<Instruction>;
}

/** A routine while the call graph is being built. */
interface Draft extends Routine {
  exposed: boolean;
  readonly callees: Set<Draft>;
  readonly callers: Set<Draft>;
}

/** A routine's instructions, and the entries that it passes control to. */
interface Body {
  readonly code: Instruction[];
  readonly calleeEntries: ReadonlySet<number>;
}

class Partitioner {
  /** Each routine with the entries of its callees, in the order of their making. */
  readonly drafts = new Map<Draft, ReadonlySet<number>>();
  readonly shared = new Set<Instruction>();
  private readonly assigned = new InstructionMap<true>();
  private readonly isEntry: Set<number>;

  constructor(
    private readonly discovery: Discovery,
    private readonly entries: Entries,
    private readonly dispatches: JumpTargets['dispatches'],
  ) {
    this.isEntry = new Set(entries.all.keys());
  }

  /** Collects what the entry and its orphans lead to, stopping at every other entry. */
  private bodyOf(entry: number): Body {
    const { cfg, code } = this.discovery;
    const found = new Set([entry, ...(this.entries.orphans.get(entry) ?? [])].map((root) => code.at(root)));
    const calleeEntries = new Set<number>();
    const followed = new Set<Dispatch>();
    const follow = (target: Instruction | undefined): void => {
      if (!target) return;
      if (target.address !== entry && this.isEntry.has(target.address)) calleeEntries.add(target.address);
      else found.add(target);
    };
    for (const instruction of found) {
      follow(cfg.target(instruction, 'fall-through'));
      follow(cfg.jumpTarget(instruction));
      follow(cfg.target(instruction, 'fault'));
      const dispatch = this.dispatches.get(instruction);
      if (dispatch && !followed.has(dispatch)) {
        followed.add(dispatch);
        for (const label of dispatch.labels) follow(code.at(label));
      }
      const isDirectCall = instruction.form.control === 'call' && !isAddressPush(cfg, instruction);
      if (isDirectCall && this.isEntry.has(instruction.reference!)) calleeEntries.add(instruction.reference!);
    }
    return { code: [...found].sort((a, b) => a.address - b.address), calleeEntries };
  }

  private addRoutine(entry: number, properties: Entry): void {
    const { image, functions } = this.discovery;
    const fn = functions.at(entry)!;
    const name = fn.isNamed ? fn.name : nameByAddress(image, fn.isCode ? startOf(fn) : entry);
    const { code, calleeEntries } = this.bodyOf(entry);
    for (const instruction of code) {
      if (this.assigned.get(instruction)) this.shared.add(instruction);
      this.assigned.set(instruction, true);
    }
    this.drafts.set({ ...properties, entry, fn, name, code, callees: new Set(), callers: new Set() }, calleeEntries);
  }

  /** Makes a routine of each entry. Any code that is then left over gets an entry of the most cautious kind. */
  run(): void {
    const { code, notes } = this.discovery;
    for (const [entry, properties] of this.entries.all) this.addRoutine(entry, properties);
    for (const root of sortedNumbers(notes.roots)) {
      if (this.assigned.get(code.at(root))) continue;
      this.isEntry.add(root);
      const guessed = notes.guessed.has(root);
      this.addRoutine(root, { exposed: true, isAddressTaken: true, isBranchedTo: false, guessed });
    }
  }
}

/** Adds the routine to `reachable`, with all that it leads to in the call graph. */
function addWithCallees(reachable: Set<Draft>, routine: Draft): void {
  const pending = [routine];
  for (let next = pending.pop(); next; next = pending.pop()) {
    if (reachable.has(next)) continue;
    reachable.add(next);
    for (const callee of next.callees) pending.push(callee);
  }
}

/** A routine that nothing is seen to lead to is there for some reason, so it is taken to be called from outside. */
function exposeUnreachable(routines: readonly Draft[]): void {
  const reachable = new Set<Draft>();
  for (const routine of routines) {
    if (routine.callers.size === 0 && !routine.isAddressTaken) routine.exposed = true;
    if (routine.exposed || routine.isAddressTaken) addWithCallees(reachable, routine);
  }
  // What is left are routines that only call each other, and their callees.
  for (const routine of routines) {
    if (reachable.has(routine)) continue;
    routine.exposed = true;
    addWithCallees(reachable, routine);
  }
}

export function cutIntoRoutines(discovery: Discovery, entries: Entries, { dispatches }: JumpTargets): Routines {
  const partitioner = new Partitioner(discovery, entries, dispatches);
  partitioner.run();
  const inOrder = [...partitioner.drafts.keys()].sort((a, b) => a.entry - b.entry);
  const byEntry = new Map(inOrder.map((routine) => [routine.entry, routine]));
  for (const [caller, calleeEntries] of partitioner.drafts) {
    for (const entry of calleeEntries) {
      const callee = byEntry.get(entry)!;
      caller.callees.add(callee);
      callee.callers.add(caller);
    }
  }
  exposeUnreachable(inOrder);
  return { byEntry, shared: partitioner.shared };
}
