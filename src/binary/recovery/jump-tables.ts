// Reads the tables of distances that indirect branches add an entry of.
import { contains, firstAtLeast, type Range } from '../../elf/ranges.js';
import type { Module } from '../module/module.js';
import type { BinaryFunction } from '../module/functions.js';
import { LONGEST_HOLE } from '../module/code-pointers.js';
import type { Sum } from '../analyses/value-sets.js';

/** Entry `n` of a table of distances leads to `base + sign * n`. Its range is what is surely its own. */
export interface Table extends Range {
  readonly size: number;
  readonly signed: boolean;
  readonly base: number;
  readonly sign: 1 | -1;
  readonly fn: BinaryFunction;
  readonly targets: readonly number[];
}

type Shape = Omit<Table, 'end' | 'targets'>;

const isInside = ({ ranges }: BinaryFunction, address: number): boolean =>
  address !== ranges[0].start && contains(ranges, address);

export class TableReader {
  private readonly tables = new Map<BinaryFunction, Map<string, Table>>();
  private readonly byMention = new Map<BinaryFunction, Table[]>();

  constructor(private readonly module: Module) {}

  /** NaN where the entry cannot lead into code. In an object, a distance between two sections has a relocation. */
  private targetAt({ size, signed, base, sign }: Shape, place: number): number {
    const { image } = this.module;
    if (![1, 2, 4, 8].includes(size)) return NaN;
    const target = base + sign * (image.numberAt(place, size, signed) ?? NaN);
    if (!image.elf.relocatable) return target;
    const symbol = image.relocations.get(place)?.symbol;
    const home = symbol ? image.regionOfSection.get(symbol.section ?? -1) : image.regionAt(base);
    return target === base || (home && home.start <= target && target <= home.end) ? target : NaN;
  }

  /** A case that cannot happen may point just past the function. */
  private isPastEnd({ fn, size }: Shape, target: number): boolean {
    return fn.isSized && size < 8 && !contains(fn.ranges, target) && fn.ranges.some(({ end }) => end === target);
  }

  /** Only as far as nothing else is named, and every entry leads to code: that much is surely the table. */
  private read(shape: Shape): Table {
    const { start, size, signed, base, sign, fn } = shape;
    const own = this.tables.get(fn) ?? this.tables.set(fn, new Map()).get(fn)!;
    const key = `${start} ${size} ${signed} ${sign * base}`;
    if (own.has(key)) return own.get(key)!;
    const { image, references } = this.module;
    const targets = new Set<number>();
    const limit = references.endOf(start);
    const isInline = image.isCode(start);
    let [end, nextLabel] = [start, Infinity];
    // What cuts a table short before its first label cannot be right.
    for (; end + size <= (targets.size > 0 ? limit : limit + size * LONGEST_HOLE); end += size) {
      const target = this.targetAt(shape, end);
      if (this.isPastEnd(shape, target) || (base === start && target === base)) continue;
      if (!this.module.isOwn(target) || !references.mayStartInstruction(target)) break;
      // A table among the code ends before the first label that follows it.
      if (isInline && target >= start) nextLabel = Math.min(nextLabel, target);
      if (nextLabel < end + size) break;
      targets.add(target);
    }
    return own.set(key, { ...shape, end, targets: [...targets] }).get(key)!;
  }

  /** One of the kind that compilers write, if that leads into the function. */
  ownTableAt(start: number, fn: BinaryFunction): Table[] {
    const table = this.read({ start, size: 4, signed: true, base: start, sign: 1, fn });
    return table.targets.some((target) => isInside(fn, target)) ? [table] : [];
  }

  /** For a table whose address came through memory, and so can be any that the function names. */
  anyTableOf(fn: BinaryFunction): Table[] {
    const { references, image } = this.module;
    if (!this.byMention.has(fn))
      this.byMention.set(
        fn,
        references.of(fn).flatMap((start) => (image.isCode(start) ? [] : this.ownTableAt(start, fn))),
      );
    return this.byMention.get(fn)!;
  }

  tablesOf({ table, size, signed, address: base, sign }: Sum, fn: BinaryFunction): Table[] {
    const isLabel = this.module.code.isReached(base);
    // An index may be biased, and an entry may have been spilled.
    const starts = new Set([...(isLabel ? [] : [base]), ...(table === undefined ? [] : [table])]);
    const sizes = table === undefined && size === 8 ? [4, 8] : [size];
    const tables = [...starts]
      .flatMap((start) => sizes.map((each) => this.read({ start, size: each, signed, base, sign, fn })))
      .filter(({ targets }) => targets.length > 0);
    return tables.slice(0, 1);
  }

  /** Distances from a label are small numbers, like much other data. Its jump may go anywhere, so only new code matters. */
  private widenToNewCode(
    table: Table,
    entries: Map<number, number>,
    isNewCode: (address: number) => boolean,
  ): Map<number, number> {
    const { code, image } = this.module;
    const { size, signed, base, fn } = table;
    const ranges = [...fn.ranges, ...(this.module.functions.at(base)?.ranges ?? [])];
    let limit = Infinity;
    for (
      let place = table.end, holes = 0;
      place + size <= limit && holes <= LONGEST_HOLE && !code.covering(place);
      place += size
    ) {
      const target = this.targetAt(table, place);
      holes = image.numberAt(place, size, signed) === 0 ? holes + 1 : 0;
      if (holes > 0) continue;
      if (!contains(ranges, target) || !(code.isReached(target) || isNewCode(target))) break;
      if (isNewCode(target)) entries.set(place, target);
      if (target > place) limit = Math.min(limit, target);
    }
    return entries;
  }

  /**
   * Every place that may be an entry of the table, with the label that it leads to. Neither a hole nor another name for
   * some part of it ends a table: only the base of another does. `bases` has them all, sorted.
   */
  widen(
    table: Table,
    bases: readonly number[],
    isTaken: (place: number) => boolean,
    isNewCode: (address: number) => boolean,
  ): Map<number, number> {
    const { code, image } = this.module;
    const { start, end, size, signed, base, fn } = table;
    const entries = new Map<number, number>();
    const isLabel = (target: number): boolean =>
      code.isReached(target) || (contains(fn.ranges, target) && code.isBoundary(target) && !code.covering(target));
    for (let place = start; place < end; place += size) entries.set(place, this.targetAt(table, place));
    const region = image.regionAt(start)!;
    if (image.isCode(base)) return this.widenToNewCode(table, entries, isNewCode);
    const limit = Math.min(
      bases[firstAtLeast(bases, (each) => each, Math.max(start, base) + 1)] ?? Infinity,
      region.end,
    );
    for (let place = end, holes = 0; place + size <= limit; place += size) {
      const target = this.targetAt(table, place);
      const isHole = image.numberAt(place, size, signed) === 0 || this.isPastEnd(table, target);
      // Past a gap, only a label of the same function is likely enough not to be chance.
      const isEntry = !isHole && isLabel(target) && (holes <= LONGEST_HOLE || contains(fn.ranges, target));
      if (isEntry) entries.set(place, target);
      holes = isEntry && holes <= LONGEST_HOLE ? 0 : isHole ? holes + 1 : Infinity;
    }
    // An index may be negative.
    for (let place = start - size; place >= region.start && !isTaken(place); place -= size) {
      const target = this.targetAt(table, place);
      if (contains(fn.ranges, target) && isLabel(target)) entries.set(place, target);
      else if (image.numberAt(place, size, signed) !== 0) break;
    }
    return entries;
  }
}
