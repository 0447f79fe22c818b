// Finds every place that may be an entry of a relative jump table, beyond the part that surely is.
//
// A missed entry would be a missed edge, so this errs on the long side. Neither a hole nor a reference into the middle of
// a table ends it, and an index may be negative:
//
//          .long case0 - table          read by index -1
//   table: .long case1 - table, 0, 0
//   other: .long case4 - table          `other` may be the biased start of some array
//
// A *hole* is an entry of 0, which stands for an unused index. A *biased* start is an array's address with a constant
// part of the index folded in, as in `array-32(,%rax,8)`. The *sure part* is what jump-tables.ts has read.
import { contains, firstAtLeast } from '../../elf/ranges.js';
import { isInstructionBoundary, type BinaryContext } from '../cfg/context.js';
import { LONGEST_HOLE } from '../module/code-pointers.js';
import { isImpossibleCase, targetOfEntry, type Table } from './jump-tables.js';

/** For each place that may be an entry, where it leads. */
export type TableEntries = ReadonlyMap<number, number>;

type Entry = [place: number, target: number];

/** What is known of the other tables, and of the code. */
export interface Surroundings {
  /** The bases of all the tables, sorted. */
  readonly bases: readonly number[];
  /** The places that are entries of the tables before this one. */
  readonly claimed: ReadonlySet<number>;
  /** Whether the address is code, or looks like it, to which only a table could lead. */
  isOnlyReachableByTable(address: number): boolean;
}

const isZero = ({ image }: BinaryContext, { size, signed }: Table, place: number): boolean =>
  image.numberAt(place, size, signed) === 0;

/** Whether the target is known code, or an instruction of the table's function that has not been reached yet. */
function mayBeLabel(context: BinaryContext, { fn }: Table, target: number): boolean {
  const { cfg } = context;
  return (
    cfg.has(target) || (contains(fn.ranges, target) && isInstructionBoundary(context, target) && !cfg.covering(target))
  );
}

/** The entries after the sure part of a table whose base is in data. Only the base of another table ends it. */
function entriesAfter(context: BinaryContext, table: Table, bases: readonly number[]): Entry[] {
  const { start, end, size, base, fn } = table;
  const nextBase = bases[firstAtLeast(bases, (each) => each, Math.max(start, base) + 1)] ?? Infinity;
  const limit = Math.min(nextBase, context.image.regionAt(start)!.end);
  const entries: Entry[] = [];
  let holes = 0;
  // After other data or a long hole, only a label of the same function is likely enough not to be chance.
  let isInterrupted = false;
  for (let place = end; place + size <= limit; place += size) {
    const target = targetOfEntry(context, table, place);
    if (isZero(context, table, place) || isImpossibleCase(table, target)) {
      holes++;
      isInterrupted ||= holes > LONGEST_HOLE;
    } else if (mayBeLabel(context, table, target) && (!isInterrupted || contains(fn.ranges, target))) {
      entries.push([place, target]);
      holes = 0;
    } else {
      isInterrupted = true;
    }
  }
  return entries;
}

/** The entries that a negative index would read: those just before the table that lead into its function. */
function entriesBefore(context: BinaryContext, table: Table, claimed: ReadonlySet<number>): Entry[] {
  const { start, size, fn } = table;
  const sectionStart = context.image.regionAt(start)!.start;
  const entries: Entry[] = [];
  for (let place = start - size; place >= sectionStart && !claimed.has(place); place -= size) {
    const target = targetOfEntry(context, table, place);
    if (contains(fn.ranges, target) && mayBeLabel(context, table, target)) entries.push([place, target]);
    else if (!isZero(context, table, place)) break;
  }
  return entries;
}

/**
 * The entries after the sure part of a table whose base is in the code. Offsets from a label are small numbers, like much
 * other data. The table's jump is taken to go to any instruction anyway, so only entries that show new code are kept.
 */
function entriesToNewCode(context: BinaryContext, table: Table, surroundings: Surroundings): Entry[] {
  const { cfg, functions } = context;
  const { end, size, base, fn } = table;
  const nearby = [...fn.ranges, ...(functions.at(base)?.ranges ?? [])];
  const entries: Entry[] = [];
  let firstLabelAfter = Infinity;
  let holes = 0;
  for (let place = end; place + size <= firstLabelAfter && !cfg.covering(place); place += size) {
    holes = isZero(context, table, place) ? holes + 1 : 0;
    if (holes > LONGEST_HOLE) break;
    if (holes > 0) continue;
    const target = targetOfEntry(context, table, place);
    if (!contains(nearby, target)) break;
    if (surroundings.isOnlyReachableByTable(target)) entries.push([place, target]);
    else if (!cfg.has(target)) break;
    // A table among the code cannot overlap its own targets.
    if (target > place) firstLabelAfter = Math.min(firstLabelAfter, target);
  }
  return entries;
}

/** The entries of the sure part come first. */
export function possibleEntriesOf(context: BinaryContext, table: Table, surroundings: Surroundings): TableEntries {
  const sure: Entry[] = [];
  for (let place = table.start; place < table.end; place += table.size)
    sure.push([place, targetOfEntry(context, table, place)]);
  if (context.image.isCode(table.base)) return new Map([...sure, ...entriesToNewCode(context, table, surroundings)]);
  const after = entriesAfter(context, table, surroundings.bases);
  return new Map([...sure, ...after, ...entriesBefore(context, table, surroundings.claimed)]);
}

/** Each place that the table may lead to, once. */
export function possibleTargetsOf(table: Table, entries: TableEntries): number[] {
  const beyond = [...entries].filter(([place]) => place < table.start || place >= table.end);
  return [...new Set([...table.targets, ...beyond.map(([, target]) => target)])];
}
