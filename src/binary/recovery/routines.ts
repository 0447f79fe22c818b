// Cuts the code at its entries, and gives each indirect jump its labels.
import { sortedNumbers } from '../../elf/ranges.js';
import type { Instruction, Labels } from '../module/disassembly.js';
import type { Discovery } from './discovery.js';
import type { Entries, Entry } from './entries.js';
import { isCall } from '../decode/forms.js';
import { nameByAddress, type BinaryFunction } from '../module/functions.js';
import type { Resolution } from './resolution.js';
import { isPushOfAddress } from './traversal.js';

/** The code that control reaches from one entry, short of any other entry. Most functions are one routine. */
export interface Routine extends Entry {
  readonly entry: number;
  readonly fn: BinaryFunction;
  /** Of the function, or made from the entry if that has none. */
  readonly name: string;
  /** In address order. */
  readonly code: readonly Instruction[];
  /** The routines that it calls, jumps to or runs into, and those that do so to it. */
  readonly callees: Set<Routine>;
  readonly callers: Set<Routine>;
}

/** The labels that each jump's own tables seem to hold. Jumps with the same tables share a list. */
class Likelihoods {
  private readonly byKey = new Map<string, Labels>();
  private readonly byPlace: Map<number, number>;

  constructor(private readonly discovery: Discovery) {
    this.byPlace = new Map(discovery.module.pointers.map(({ place, target }) => [place, target]));
  }

  private pointersFrom(start: number): number[] {
    const targets: number[] = [];
    const length = Math.min(this.discovery.module.references.endOf(start) - start, 2 ** 20);
    for (let offset = 0; offset < length; offset += 8)
      if (this.byPlace.has(start + offset)) targets.push(this.byPlace.get(start + offset)!);
    return targets;
  }

  of({ tables, lookups, constants }: Resolution, all: Labels, isLabel: (address: number) => boolean): Labels {
    const key = `${all[0]} ${tables.map(({ start }) => start)} ${lookups} ${constants}`;
    if (!this.byKey.has(key)) {
      const named = [
        ...tables.flatMap((table) => this.discovery.branches.targetsOf(table)),
        ...lookups.flatMap((start) => this.pointersFrom(start)),
        ...constants,
      ];
      this.byKey.set(key, [...new Set(named)].filter(isLabel));
    }
    return this.byKey.get(key)!;
  }
}

function connectJumps(discovery: Discovery, entries: Entries): void {
  const { module, traversal, branches } = discovery;
  const likelihoods = new Likelihoods(discovery);
  for (const [fn, all] of traversal.branches) {
    const jumps = all.filter(({ form, exit }) => !isCall(form) && exit !== 'return');
    const labels = new Set([...(entries.labels.get(fn) ?? [])].filter((address) => !entries.all.has(address)));
    if (jumps.length === 0 || labels.size === 0) continue;
    const dispatch = sortedNumbers(labels);
    for (const address of dispatch) module.code.at(address).isEntered = true;
    for (const jump of jumps) {
      jump.dispatch = dispatch;
      jump.likely = likelihoods.of(branches.resolutions.get(jump)!, dispatch, (address) => labels.has(address));
    }
    for (const likely of new Set(jumps.map((jump) => jump.likely!)))
      for (const address of likely) labels.delete(address);
    // Some jump goes to the labels that no table accounts for.
    const rest = [...labels].filter((address) => module.code.at(address).predecessors.length === 0);
    for (const jump of jumps) if (jump.likely!.length === 0) jump.likely = rest.length > 0 ? rest : undefined;
  }
}

function gather(
  discovery: Discovery,
  entries: Entries,
  entry: number,
  roots: readonly number[],
): { code: Instruction[]; targets: Set<number> } {
  const { module } = discovery;
  const found = new Set([entry, ...roots].map((root) => module.code.at(root)));
  const targets = new Set<number>();
  const dispatches = new Set<Labels | undefined>([undefined]);
  const follow = (target: number): unknown =>
    target !== entry && entries.all.has(target) ? targets.add(target) : found.add(module.code.at(target));
  for (const instruction of found) {
    const { form, reference, handler, dispatch } = instruction;
    instruction.holders++;
    if (instruction.fallsThrough) follow(instruction.next);
    instruction.jumps.forEach(follow);
    if (handler !== undefined) follow(handler);
    if (!dispatches.has(dispatch)) dispatch!.forEach(follow);
    dispatches.add(dispatch);
    if (form.control === 'call' && entries.all.has(reference!) && !isPushOfAddress(module, instruction))
      targets.add(reference!);
  }
  return { code: [...found].sort((a, b) => a.address - b.address), targets };
}

/** Code that no edge leads to is analysed with its function, as if a fence came before it. */
function rootsWithoutEdges(discovery: Discovery, entries: Entries): Map<number, number[]> {
  const { module, gaps, pads } = discovery;
  const roots = new Map<number, number[]>();
  for (const address of sortedNumbers([...gaps.dead, ...pads])) {
    const [{ start }] = module.functions.at(address)!.ranges;
    if (entries.all.has(address)) continue;
    if (entries.all.has(start)) (roots.get(start) ?? roots.set(start, []).get(start)!).push(address);
    else entries.all.set(address, { exposed: false, isAddressTaken: false, isBranchedTo: false, guessed: true });
  }
  return roots;
}

/** Code that no exposed routine leads to is there for some reason, so anything may enter it. */
function exposeUncalled(routines: readonly Routine[]): void {
  const live = new Set<Routine>();
  const markLive = (routine: Routine): void => {
    for (const pending = [routine]; pending.length > 0;) {
      const next = pending.pop()!;
      if (!live.has(next)) for (const callee of next.callees) pending.push(callee);
      live.add(next);
    }
  };
  for (const routine of routines) {
    routine.exposed ||= routine.callers.size === 0 && !routine.isAddressTaken;
    if (routine.exposed || routine.isAddressTaken) markLive(routine);
  }
  for (const routine of routines) {
    if (live.has(routine)) continue;
    routine.exposed = true;
    markLive(routine);
  }
}

/** By entry, in address order. */
export function cutIntoRoutines(discovery: Discovery, entries: Entries): Map<number, Routine> {
  const { image, code, functions } = discovery.module;
  const roots = rootsWithoutEdges(discovery, entries);
  connectJumps(discovery, entries);
  const routines = new Map<number, Routine>();
  const exits = new Map<Routine, Set<number>>();
  const add = (entry: number): void => {
    const fn = functions.at(entry)!;
    const { code: own, targets } = gather(discovery, entries, entry, roots.get(entry) ?? []);
    const name = fn.isNamed ? fn.name : nameByAddress(image, fn.isCode ? fn.ranges[0].start : entry);
    code.at(entry).isEntered = true;
    exits.set(
      { ...entries.all.get(entry)!, entry, fn, name, code: own, callees: new Set(), callers: new Set() },
      targets,
    );
  };
  for (const entry of entries.all.keys()) add(entry);
  // Whatever led to code being found, it is in some routine.
  for (const root of sortedNumbers(discovery.traversal.roots)) {
    if (code.at(root).holders > 0) continue;
    entries.all.set(root, {
      exposed: true,
      isAddressTaken: true,
      isBranchedTo: false,
      guessed: discovery.traversal.guessed.has(root),
    });
    add(root);
  }
  for (const routine of [...exits.keys()].sort((a, b) => a.entry - b.entry)) routines.set(routine.entry, routine);
  for (const [routine, targets] of exits) {
    for (const callee of [...targets].map((target) => routines.get(target)!)) {
      routine.callees.add(callee);
      callee.callers.add(routine);
    }
  }
  exposeUncalled([...routines.values()]);
  return routines;
}
