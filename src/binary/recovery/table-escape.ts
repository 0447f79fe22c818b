// Escape analysis for jump tables.
//
// Question: who can get at the labels in this table, and so jump to them?
//
//   f:  leaq table(%rip), %rax          g:  leaq table(%rip), %rax
//       jmpq *(%rax,%rdi,8)                 ret
//
// With `f` alone, only its own jump can. `g` hands the table to its caller, so then anyone can.
//
// Guarantee: a table is called a function's own only if it is not exported, no data points into it, and no other function
// refers to it. Whether its own function hands it out rests on the bounded search in analyses/address-uses.ts.
//
// A *look-up* is a branch that takes its target from an array of pointers. Its address may be *biased*: with a constant
// part of the index folded in, as in `jmp *table-32(,%rax,8)`, it lies below the array that it reads.
import { SymbolType } from '../../elf/elf.js';
import type { Image } from '../../elf/image.js';
import { firstAtLeast, sortedNumbers, within, type Range } from '../../elf/ranges.js';
import { getOrAdd } from '../../support/maps.js';
import { isReturned, isStoredOutsideFrame, leadsStraightToJump } from '../analyses/address-uses.js';
import { isCall } from '../decode/form.js';
import { isPcRelative } from '../module/code-pointers.js';
import type { BinaryFunction } from '../module/functions.js';
import { memoryReferenceOf, type Instruction } from '../module/instruction.js';
import { LONGEST_BIAS } from '../module/operand-addresses.js';
import { isReadOnly } from '../module/sections.js';
import type { Discovery } from './discovery.js';
import type { Table } from './jump-tables.js';

/**
 * Who can jump to a label.
 * - `own`: only the indirect jumps of its function.
 * - `file`: any indirect branch of the file.
 * - `anyone`: code in other files too, so it is an entry like any function's.
 */
export type Reach = 'own' | 'file' | 'anyone';

const POINTER_SIZE = 8;

/** An instruction that has to do with an address. */
interface Use {
  readonly address: number;
  readonly instruction: Instruction;
}

/** Uses, to be looked up by a range of addresses. */
class UseIndex {
  private readonly uses: readonly Use[];

  constructor(uses: readonly Use[]) {
    this.uses = uses.toSorted((a, b) => a.address - b.address);
  }

  within({ start, end }: Range): Use[] {
    const index = (bound: number): number => firstAtLeast(this.uses, ({ address }) => address, bound);
    return this.uses.slice(index(start), index(end));
  }
}

/** Those of the addresses that some word of data equals. At a fixed address, a pointer has no relocation to show it. */
function unrelocatedPointersTo(image: Image, addresses: ReadonlySet<number>): number[] {
  if (!image.elf.fixedAddresses) return [];
  const found: number[] = [];
  for (const { start, end } of image.regions.filter(({ name }) => /^\.(?:ro)?data/.test(name))) {
    const firstAligned = POINTER_SIZE * Math.ceil(start / POINTER_SIZE);
    for (let place = firstAligned; place + POINTER_SIZE <= end; place += POINTER_SIZE) {
      const word = image.numberAt(place, POINTER_SIZE, false)!;
      if (addresses.has(word)) found.push(word);
    }
  }
  return found;
}

/** The addresses that data holds pointers to, sorted. `arrays` are those that are worth a search without relocations. */
function addressesStoredInData({ image, cfg }: Discovery, arrays: ReadonlySet<number>): number[] {
  const addresses = unrelocatedPointersTo(image, arrays);
  for (const [place, { type, target }] of image.relocations)
    if (!isPcRelative(type) && !cfg.covering(place)) addresses.push(target);
  return sortedNumbers(addresses);
}

function usesInOperands(instruction: Instruction): Use[] {
  const addresses = [memoryReferenceOf(instruction), instruction.constant].filter((each) => each !== undefined);
  return addresses.map((address) => ({ address, instruction }));
}

export class TableEscape {
  /** The instructions that have each address in an operand. */
  private readonly references: UseIndex;
  /** The branches that take their target from the array of pointers at each address. */
  private readonly lookups: UseIndex;
  private readonly exported: readonly number[];
  private readonly storedInData: readonly number[];
  /** The addresses of the symbols of type `@object`. */
  private readonly variables: ReadonlySet<number>;
  /** For the base of each relative table, the functions whose branches add an entry to it. */
  private readonly readersByBase = new Map<number, Set<BinaryFunction | undefined>>();

  constructor(private readonly discovery: Discovery) {
    const { image, notes, resolutions, tables } = discovery;
    const lookups = [...resolutions].flatMap(([instruction, { pointerArrays }]) =>
      pointerArrays.map((address) => ({ address, instruction })),
    );
    this.references = new UseIndex(notes.referrers.flatMap(usesInOperands));
    this.lookups = new UseIndex(lookups);
    this.exported = sortedNumbers(image.symbols.filter(({ exported }) => exported).map(({ address }) => address));
    this.storedInData = addressesStoredInData(discovery, new Set(lookups.map(({ address }) => address)));
    const variables = image.symbols.filter(({ type }) => type === SymbolType.object);
    this.variables = new Set(variables.map(({ address }) => address));
    for (const { base, fn } of tables.keys()) getOrAdd(this.readersByBase, base, () => new Set()).add(fn);
  }

  private functionOf({ instruction }: Use): BinaryFunction | undefined {
    return this.discovery.functions.at(instruction.address);
  }

  private isNullAt(place: number): boolean {
    return this.discovery.image.numberAt(place, POINTER_SIZE, false) === 0;
  }

  /** Whether an exported symbol lies in the range. */
  isExported(range: Range): boolean {
    return within(this.exported, range).length > 0;
  }

  private isStoredInData(range: Range): boolean {
    return within(this.storedInData, range).length > 0;
  }

  /** Whether some branch is seen to take its target from the array that holds these pointers. */
  isLookedUp({ start, end }: Range): boolean {
    return this.lookups.within({ start: this.discovery.references.boundaryBefore(start), end }).length > 0;
  }

  /** Whether a branch of the function seems to index the pointers from their end or past it, by a negative number. */
  isLookedUpBackwards({ end }: Range, fn: BinaryFunction | undefined): boolean {
    const last = Math.min(this.discovery.references.boundaryAfter(end - 1), end + LONGEST_BIAS);
    return this.lookups.within({ start: end, end: last + 1 }).some((lookup) => this.functionOf(lookup) === fn);
  }

  /**
   * Whether the instruction gives the table's address to others, by returning or storing it. In a linked file the end of
   * any other array may be that address too, so there a store counts only in a function that uses the table.
   */
  private handsOut({ instruction }: Use, isInOwnFunction: boolean): boolean {
    const { discovery } = this;
    if (isReturned(discovery, instruction)) return true;
    return (isInOwnFunction || discovery.image.elf.relocatable) && isStoredOutsideFrame(discovery, instruction);
  }

  /** Who can use a relative table. Its offsets mean nothing without its base, so only references to that count. */
  reachOfRelativeTable({ base }: Table): Reach {
    const { cfg, image } = this.discovery;
    // A base in the code is an address-taken label, and is judged as one.
    if (cfg.has(base)) return 'own';
    const atBase = { start: base, end: base + 1 };
    const references = this.references.within(atBase);
    const isOwn = (use: Use): boolean => this.readersByBase.get(base)!.has(this.functionOf(use));
    const isStored = this.isStoredInData(atBase);
    if (this.isExported(atBase) || (isStored && image.elf.relocatable)) return 'anyone';
    if (references.some((use) => this.handsOut(use, isOwn(use)))) return 'anyone';
    return !isStored && references.every(isOwn) ? 'own' : 'file';
  }

  /**
   * Whether a look-up from below the table is seen to read some other array of the same section, and so is no biased index
   * into this one. It does if a variable starts there, or if the first pointer there leads into the look-up's own function.
   */
  private readsOtherArray(lookup: Use, table: Range): boolean {
    const { image, functions } = this.discovery;
    const { address: start } = lookup;
    if (start >= table.start || image.regionAt(start) !== image.regionAt(table.start)) return false;
    if (this.variables.has(start)) return true;
    let place = start;
    while (place < table.start && this.isNullAt(place)) place += POINTER_SIZE;
    const firstPointer = image.numberAt(place, POINTER_SIZE, false) ?? 0;
    return place < table.start && functions.at(firstPointer) === this.functionOf(lookup);
  }

  /** Where the table may start: at its first pointer, or where a jump indexes it from, if only null entries lie between. */
  private startsOfTable(pointers: Range, ownLookups: readonly Use[]): Set<number> {
    const indexedFrom = ownLookups.map(({ address }) => address);
    let first = pointers.start;
    while (first > indexedFrom[0] && this.isNullAt(first - POINTER_SIZE)) first -= POINTER_SIZE;
    return new Set([pointers.start, ...indexedFrom.filter((start) => start >= first)]);
  }

  /** Who can use an array of pointers. `pointers` holds pointers to labels of `fn`, and no others. */
  reachOfPointers(pointers: Range, fn: BinaryFunction): Reach {
    const { discovery } = this;
    const { image } = discovery;
    const isOwn = (use: Use): boolean => this.functionOf(use) === fn;
    const isOwnJump = (lookup: Use): boolean => isOwn(lookup) && !isCall(lookup.instruction.form);
    const lookups = this.lookups.within({ start: pointers.start - LONGEST_BIAS, end: pointers.end });
    const ownLookups = lookups.filter(isOwnJump);
    // A table in writable data can come to hold any pointer.
    if (ownLookups.length === 0 || !isReadOnly(image, pointers.start)) return 'anyone';

    const starts = this.startsOfTable(pointers, ownLookups);
    const table = { start: Math.min(...starts), end: pointers.end };
    const references = this.references.within(table);
    // Only a reference to a start of the table counts, since one into its middle may be a biased address of another
    // array. In an object, any such reference from another function is enough.
    const escapes = (use: Use): boolean =>
      starts.has(use.address) && (this.handsOut(use, isOwn(use)) || (image.elf.relocatable && !isOwn(use)));
    if (this.isExported(table) || this.isStoredInData(table) || references.some(escapes)) return 'anyone';

    const isOnlyForOwnJumps = references.every((use) => isOwn(use) && leadsStraightToJump(discovery, use.instruction));
    const hasNoOtherLookup = lookups.every((lookup) => isOwnJump(lookup) || this.readsOtherArray(lookup, table));
    return isOnlyForOwnJumps && hasNoOtherLookup ? 'own' : 'file';
  }
}
