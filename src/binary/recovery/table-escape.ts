// Who can get at the labels in a table, and so enter them.
import { SectionFlag, SymbolType } from '../../elf/elf.js';
import { firstAtLeast, sortedNumbers, within, type Range } from '../../elf/ranges.js';
import { LONGEST_BIAS, type Instruction } from '../module/disassembly.js';
import type { Discovery } from './discovery.js';
import { isReturned, isStoredAway, leadsToJump } from '../analyses/address-uses.js';
import { isCall, isDirect } from '../decode/forms.js';
import type { BinaryFunction } from '../module/functions.js';
import type { Table } from './jump-tables.js';
import { isDistance } from '../module/code-pointers.js';
import type { Image } from '../../elf/image.js';

/**
 * `own`: only the jumps of one function read the table, and nothing else in the file names any part of it.
 * `file`: other code in the file may read it, so any indirect branch there may go to its labels.
 * `anyone`: it is handed out, so its labels are entries like any function's.
 */
export type Access = 'own' | 'file' | 'anyone';

/** A table in writable data can come to hold any pointer. */
export function isConstant(image: Image, address: number): boolean {
  const region = image.regionAt(address);
  return (
    region !== undefined &&
    (!(region.section.flags & SectionFlag.write) || /^\.data\.rel\.ro(?:\.|$)/.test(region.name))
  );
}

/** Those of the addresses that a word of data equals. At a fixed address, a pointer has no relocation to show it. */
function wordsAmong(image: Image, addresses: ReadonlySet<number>): number[] {
  const found: number[] = [];
  for (const { start, end } of image.elf.fixedAddresses
    ? image.regions.filter(({ name }) => /^\.(?:ro)?data/.test(name))
    : []) {
    for (let place = 8 * Math.ceil(start / 8); place + 8 <= end; place += 8) {
      const word = image.numberAt(place, 8, false)!;
      if (addresses.has(word)) found.push(word);
    }
  }
  return found;
}

/** Items by an address, to be looked up by range. */
class AddressIndex<Item> {
  private readonly items: (readonly [number, Item])[];

  constructor(items: (readonly [number, Item])[]) {
    this.items = items.sort(([a], [b]) => a - b);
  }

  in({ start, end }: Range): (readonly [number, Item])[] {
    const index = (bound: number): number => firstAtLeast(this.items, ([address]) => address, bound);
    return this.items.slice(index(start), index(end));
  }
}

export class TableAccess {
  private readonly takers: AddressIndex<Instruction>;
  private readonly lookups: AddressIndex<Instruction>;
  private readonly exported: number[];
  /** The addresses that data holds. */
  private readonly stored: number[];
  private readonly objects: Set<number>;
  private readonly readers = new Map<number, Set<BinaryFunction>>();

  constructor(private readonly discovery: Discovery) {
    const { traversal, branches, module } = discovery;
    const { image, code } = module;
    this.takers = new AddressIndex(
      traversal.takers.flatMap((taker) =>
        [isDirect(taker.form) ? undefined : taker.reference, taker.constant].flatMap((address) =>
          address === undefined ? [] : [[address, taker] as const],
        ),
      ),
    );
    this.lookups = new AddressIndex(
      [...branches.resolutions].flatMap(([branch, { lookups }]) => lookups.map((start) => [start, branch] as const)),
    );
    const stored = [...image.relocations].filter(([place, { type }]) => !isDistance(type) && !code.covering(place));
    this.objects = new Set(image.symbols.flatMap(({ address, type }) => (type === SymbolType.object ? [address] : [])));
    this.exported = sortedNumbers(image.symbols.flatMap(({ address, exported }) => (exported ? [address] : [])));
    const starts = new Set([...branches.resolutions.values()].flatMap(({ lookups }) => lookups));
    this.stored = sortedNumbers([...stored.map(([, { target }]) => target), ...wordsAmong(image, starts)]);
    for (const { base, fn } of branches.entries.keys())
      (this.readers.get(base) ?? this.readers.set(base, new Set()).get(base)!).add(fn);
  }

  private functionOf({ address }: Instruction): BinaryFunction | undefined {
    return this.discovery.module.functions.at(address);
  }

  isExported(range: Range): boolean {
    return within(this.exported, range).length > 0;
  }

  /** Whether some branch is seen to take its target from the array that holds these places. */
  isLookedUp({ start, end }: Range): boolean {
    return this.lookups.in({ start: this.discovery.module.references.startOf(start), end }).length > 0;
  }

  /** Whether a jump of the function seems to index them from their end or past it, by a negative number. */
  isLookedUpBackwards({ end }: Range, fn: BinaryFunction | undefined): boolean {
    const last = Math.min(this.discovery.module.references.endOf(end - 1), end + LONGEST_BIAS);
    return this.lookups.in({ start: end, end: last + 1 }).some(([, branch]) => this.functionOf(branch) === fn);
  }

  /**
   * Whether the instruction gives the table's address to others. In a linked file the end of
   * any array may happen to be that address too, so only the plainest case counts there.
   */
  private isHandedOut(taker: Instruction, isOwn: boolean): boolean {
    const { code, image } = this.discovery.module;
    return isReturned(code, taker) || ((isOwn || image.elf.relocatable) && isStoredAway(code, taker));
  }

  /** Distances mean nothing without their base, so only what names that counts. */
  toDistances({ base }: Table): Access {
    const { code, image } = this.discovery.module;
    if (code.isReached(base)) return 'own';
    const range = { start: base, end: base + 1 };
    const takers = this.takers.in(range).map(([, taker]) => taker);
    const isOwn = (taker: Instruction): boolean => this.readers.get(base)!.has(this.functionOf(taker)!);
    const isStored = within(this.stored, range).length > 0;
    const isPublic = this.isExported(range) || (isStored && image.elf.relocatable);
    if (isPublic || takers.some((taker) => this.isHandedOut(taker, isOwn(taker)))) return 'anyone';
    return isStored || !takers.every(isOwn) ? 'file' : 'own';
  }

  /** Whether the branch is seen to read some other array in the same section, which starts just where it reads from. */
  private readsOtherArray(start: number, branch: Instruction, table: Range): boolean {
    const { image, functions } = this.discovery.module;
    if (start >= table.start || image.regionAt(start) !== image.regionAt(table.start)) return false;
    let place = start;
    while (place < table.start && image.numberAt(place, 8, false) === 0) place += 8;
    const isOwnTable =
      place < table.start && functions.at(image.numberAt(place, 8, false) ?? 0) === this.functionOf(branch);
    return isOwnTable || this.objects.has(start);
  }

  /** `run` holds pointers to labels of `fn` and no others. */
  toPointers(run: Range, fn: BinaryFunction): Access {
    const { image, code } = this.discovery.module;
    const near = this.lookups.in({ start: run.start - LONGEST_BIAS, end: run.end });
    const isOwnJump = (branch: Instruction): boolean => !isCall(branch.form) && this.functionOf(branch) === fn;
    const own = near.flatMap(([start, branch]) => (isOwnJump(branch) ? [start] : []));
    if (own.length === 0 || !isConstant(image, run.start)) return 'anyone';

    // A table may open with holes.
    let first = run.start;
    while (first > own[0] && image.numberAt(first - 8, 8, false) === 0) first -= 8;
    const starts = new Set([run.start, ...own.filter((start) => start >= first)]);
    const table = { start: Math.min(...starts), end: run.end };
    const takers = this.takers.in(table);
    const isOwn = (taker: Instruction): boolean => this.functionOf(taker) === fn;
    const handsOut = ([address, taker]: readonly [number, Instruction]): boolean =>
      starts.has(address) && (this.isHandedOut(taker, isOwn(taker)) || (image.elf.relocatable && !isOwn(taker)));
    const isPublic = this.isExported(table) || within(this.stored, table).length > 0;
    if (isPublic || takers.some(handsOut)) return 'anyone';
    const isShared =
      takers.some(([, taker]) => !isOwn(taker) || !leadsToJump(code, taker)) ||
      near.some(([start, branch]) => !isOwnJump(branch) && !this.readsOtherArray(start, branch, table));
    return isShared ? 'file' : 'own';
  }
}
