// What crosses a function's boundary: the units that hold an unfenced load, and those that reach a sink unfenced.
// Both follow only the paths that a value travels, and neither says which load it came from.
import type { Effect, Unit } from '../x86/effect.js';
import type { Flow } from './flow.js';

/** A bit for each unit, above one for `UNFENCED`. */
export type UnitSet = bigint;

/** Stands for no register, so only a fence removes it. */
export const UNFENCED: UnitSet = 1n;

const BITS = Array.from({ length: 256 }, (_, unit) => 2n << BigInt(unit));

export function setOf(units: readonly Unit[]): UnitSet {
  let set = 0n;
  for (const unit of units) set |= BITS[unit];
  return set;
}

export function unitsIn(set: UnitSet): Unit[] {
  const units: Unit[] = [];
  for (let unit = 0; BITS[unit] <= set; unit++) if (set & BITS[unit]) units.push(unit);
  return units;
}

interface Masks {
  readonly sinks: UnitSet;
  readonly kept: UnitSet;
  readonly loaded: UnitSet;
  /** Everything that a transfer reads or writes. */
  readonly touched: UnitSet;
  readonly transfers: readonly { readonly from: UnitSet; readonly to: UnitSet }[];
}

const masksByEffect = new WeakMap<Effect, Masks>();

function masksOf(effect: Effect): Masks {
  let masks = masksByEffect.get(effect);
  if (masks) return masks;
  let [written, loaded, read] = [0n, 0n, 0n];
  const transfers = [];
  for (const transfer of effect.transfers.toReversed()) {
    const [from, to] = [setOf(transfer.from), setOf(transfer.to) & ~written];
    written |= to;
    read |= from;
    if (transfer.loaded) loaded |= to;
    if (from !== 0n && to !== 0n) transfers.push({ from, to });
  }
  const sinks = setOf(effect.sinks.flatMap(({ units }) => units));
  masksByEffect.set(effect, (masks = { sinks, kept: ~written, loaded, touched: written | read, transfers }));
  return masks;
}

export function sinksOf(effect: Effect): UnitSet {
  return masksOf(effect).sinks;
}

function after(effect: Effect, before: UnitSet, withLoads: boolean): UnitSet {
  if (effect.fence) return 0n;
  if (effect.transfers.length === 0) return before;
  const { kept, loaded, touched, transfers } = masksOf(effect);
  let set = before;
  if (before > UNFENCED && before & touched) {
    set &= kept;
    for (const { from, to } of transfers) if (before & from) set |= to;
  }
  return withLoads && loaded !== 0n ? set | loaded : set;
}

/**
 * Before each step, the units that may hold an unfenced value. Those of `onEntry` do at the start; loads add more,
 * unless `withLoads` is false.
 */
export function unfencedUnits({ effects, blocks }: Flow, onEntry: UnitSet, withLoads: boolean = true): UnitSet[] {
  const sets = new Array<UnitSet>(effects.length).fill(0n);
  sets[0] = onEntry;
  const stale = new Uint8Array(blocks.length).fill(1);
  for (let block = 0; block >= 0; block = nextStale(stale, block)) {
    stale[block] = 0;
    const { first, end, successors } = blocks[block];
    let set = sets[first];
    for (let step = first; step < end; step++) set = after(effects[step], (sets[step] = set), withLoads);
    for (const successor of set === 0n ? [] : successors) {
      const start = blocks[successor].first;
      const merged = sets[start] | set;
      if (merged !== sets[start]) stale[successor] = 1;
      sets[start] = merged;
    }
  }
  return sets;
}

function nextStale(stale: Uint8Array, from: number): number {
  const later = stale.indexOf(1, from);
  return later >= 0 ? later : stale.indexOf(1);
}

function before(effect: Effect, wanted: UnitSet): UnitSet {
  const { sinks, kept, touched, transfers } = masksOf(effect);
  if (effect.fence || wanted === 0n) return sinks;
  let set = wanted;
  if (wanted & touched) {
    set &= kept;
    for (const { from, to } of transfers) if (wanted & to) set |= from;
  }
  return sinks === 0n ? set : set | sinks;
}

/** The units whose values on entry can reach a sink without a fence. The step that loads the arguments is left out. */
export function unitsNeededOnEntry({ effects, blocks }: Flow): UnitSet {
  // Only the blocks before the first fence on each path matter.
  const open = [0];
  const predecessors = new Map<number, number[]>([[0, []]]);
  const ends = new Map<number, number>();
  for (const block of open) {
    const { first, end, successors } = blocks[block];
    let step = first;
    while (step < end && !effects[step].fence) step++;
    ends.set(block, Math.min(step + 1, end));
    for (const successor of step < end ? [] : successors) {
      if (!predecessors.has(successor)) open.push(successor);
      predecessors
        .set(successor, predecessors.get(successor) ?? [])
        .get(successor)!
        .push(block);
    }
  }
  const needed = new Map<number, UnitSet>();
  const stale = new Set(open.toReversed());
  for (const block of stale) {
    stale.delete(block);
    const { first, successors } = blocks[block];
    let set = 0n;
    for (const successor of successors) set |= needed.get(successor) ?? 0n;
    for (let step = ends.get(block)! - 1; step >= Math.max(first, 1); step--) set = before(effects[step], set);
    if (set === (needed.get(block) ?? 0n)) continue;
    needed.set(block, set);
    for (const predecessor of predecessors.get(block)!) stale.add(predecessor);
  }
  return needed.get(0) ?? 0n;
}
