// Divides the code of an image into functions: by its symbols, else by its unwind records, else by its labels.
//
// These bounds give code its names, and say which labels an indirect jump may go to. They do not say what is code.
import { SymbolType } from '../../elf/elf.js';
import type { Image, PlacedSymbol, Region } from '../../elf/image.js';
import { firstAtLeast, rangeAt, type Range } from '../../elf/ranges.js';
import { holdsStubs } from './stubs.js';

export interface BinaryFunction {
  readonly name: string;
  /** Other symbols at the same address. */
  readonly aliases: readonly string[];
  /** False where the name is made up from its address. */
  readonly isNamed: boolean;
  /**
   * Whether it is known to be code: by a symbol of type `@function`, by an unwind record, or by starting `.init` or
   * `.fini`. An untyped label, or the space between functions, may as well hold data.
   */
  readonly isCode: boolean;
  /** False where it is taken to run up to the next function. */
  readonly isSized: boolean;
  /** The first starts at the entry. Others are parts that the compiler moved out of line, such as `f.cold`. */
  readonly ranges: readonly Range[];
}

export const startOf = ({ ranges }: BinaryFunction): number => ranges[0].start;

/** Whether it only stands for the space between known functions, which may hold any number of unknown ones. */
export const isSpaceBetweenFunctions = ({ isNamed, isCode }: BinaryFunction): boolean => !isNamed && !isCode;

/** The end of the name of a part that a compiler has moved out of its function, as in `f.cold`. */
const OUT_OF_LINE_SUFFIX = /\.(?:cold(?:\.\d+)?|eh|__part\.\d+)$/;

/** A symbol or an unwind record, at which a function may start. */
interface Candidate {
  /** Empty if it has none. */
  readonly name: string;
  readonly start: number;
  readonly end: number | undefined;
  readonly isCode: boolean;
  /** Whether it ends a function before it that has no size. A local label does not. */
  readonly isBoundary: boolean;
}

export function isFunctionSymbol({ type }: PlacedSymbol): boolean {
  return type === SymbolType.function || type === SymbolType.indirectFunction;
}

/** Whether it is a part such as `f.cold` that could not be joined to its owner. */
export function isOutOfLinePart({ name }: BinaryFunction): boolean {
  return OUT_OF_LINE_SUFFIX.test(name);
}

/** The linker strings the fragments of `.init` together, and those of `.fini`. Each falls through into the next. */
export function isInitOrFini({ name }: Region): boolean {
  return name === '.init' || name === '.fini';
}

/** A name such as `.text@0x40`, for code that has no symbol. */
export function nameByAddress(image: Image, address: number): string {
  return `${image.regionAt(address)!.name}@${image.shown(address)}`;
}

/** Stands for bytes of which nothing is known. */
function anonymousFunction(image: Image, range: Range): BinaryFunction {
  const name = nameByAddress(image, range.start);
  return { name, aliases: [], isNamed: false, isCode: false, isSized: false, ranges: [range] };
}

function candidateFromSymbol(symbol: PlacedSymbol): Candidate {
  return {
    name: symbol.name,
    start: symbol.address,
    end: symbol.size > 0 ? symbol.address + symbol.size : undefined,
    isCode: isFunctionSymbol(symbol),
    isBoundary: symbol.global || isFunctionSymbol(symbol),
  };
}

/** In address order. Of those at one address, the one with the best name comes first: a function's, and a global one. */
function candidatesOf(image: Image, unwindRecords: readonly Range[]): Candidate[] {
  const symbols = image.symbols
    .filter(({ address, name }) => name !== '' && image.isCode(address))
    .sort((a, b) => Number(b.global) - Number(a.global));
  const unnamed = { name: '', isCode: true, isBoundary: true };
  return [
    ...symbols.filter(isFunctionSymbol).map(candidateFromSymbol),
    ...symbols.filter(({ type }) => type === SymbolType.none).map(candidateFromSymbol),
    ...unwindRecords.map(({ start, end }) => ({ ...unnamed, start, end })),
    ...image.regions.filter(isInitOrFini).map(({ start }) => ({ ...unnamed, start, end: undefined })),
  ].sort((a, b) => a.start - b.start);
}

const indexAtOrAfter = (candidates: readonly Candidate[], address: number): number =>
  firstAtLeast(candidates, ({ start }) => start, address);

/** Where a function without a size ends: at the next candidate that is more than a local label. */
function nextBoundary(candidates: readonly Candidate[], start: number): number {
  for (let index = indexAtOrAfter(candidates, start + 1); index < candidates.length; index++) {
    const candidate = candidates[index];
    if (candidate.isBoundary || candidate.end !== undefined) return candidate.start;
  }
  return Infinity;
}

/**
 * Merges all the symbols and unwind records at `start` into one function. They come best first, so the first name is
 * the function's and the others are aliases, and the first size counts. With no size, it runs up to the next function.
 */
function functionAt(image: Image, region: Region, candidates: readonly Candidate[], start: number): BinaryFunction {
  const firstAfter = indexAtOrAfter(candidates, start + 1);
  const here = candidates.slice(indexAtOrAfter(candidates, start), firstAfter);
  const statedEnd = here.find(({ end }) => end !== undefined && end > start)?.end;
  const end = Math.min(statedEnd ?? nextBoundary(candidates, start), region.end);
  const [name, ...aliases] = new Set(here.map((candidate) => candidate.name).filter(Boolean));
  return {
    name: name ?? nameByAddress(image, start),
    aliases,
    isNamed: name !== undefined,
    isCode: here.some(({ isCode }) => isCode),
    isSized: statedEnd !== undefined,
    ranges: [{ start, end }],
  };
}

/** Covers the region with functions, in order. A candidate that lies inside a function starts none. */
function divide(image: Image, region: Region, candidates: readonly Candidate[]): BinaryFunction[] {
  const functions: BinaryFunction[] = [];
  for (let address = region.start; address < region.end; address = functions.at(-1)!.ranges[0].end) {
    const nextStart = candidates[indexAtOrAfter(candidates, address)]?.start ?? Infinity;
    if (nextStart === address) functions.push(functionAt(image, region, candidates, address));
    else functions.push(anonymousFunction(image, { start: address, end: Math.min(nextStart, region.end) }));
  }
  return functions;
}

/** Makes each part such as `f.cold` a further range of `f`. */
function mergeOutOfLineParts(functions: readonly BinaryFunction[]): BinaryFunction[] {
  // Static functions of different sources can share a name, and then a part's owner is not known.
  const byUniqueName = new Map<string, BinaryFunction | undefined>();
  for (const fn of functions)
    for (const name of [fn.name, ...fn.aliases]) byUniqueName.set(name, byUniqueName.has(name) ? undefined : fn);

  const rangesByOwner = new Map<BinaryFunction, readonly Range[]>();
  const merged = new Set<BinaryFunction>();
  for (const part of functions.filter(isOutOfLinePart)) {
    const stem = part.name.replace(OUT_OF_LINE_SUFFIX, '');
    const owner = OUT_OF_LINE_SUFFIX.test(stem) ? undefined : byUniqueName.get(stem);
    if (owner === undefined || owner === part) continue;
    rangesByOwner.set(owner, [...(rangesByOwner.get(owner) ?? owner.ranges), ...part.ranges]);
    merged.add(part);
  }
  return functions.filter((fn) => !merged.has(fn)).map((fn) => ({ ...fn, ranges: rangesByOwner.get(fn) ?? fn.ranges }));
}

/** Every executable byte but the linker's stubs is in exactly one function. */
export class Functions {
  readonly all: readonly BinaryFunction[];
  private readonly byAddress: readonly (Range & { readonly fn: BinaryFunction })[];

  constructor(image: Image, unwindRecords: readonly Range[]) {
    const candidates = candidatesOf(image, unwindRecords);
    const regions = image.regions.filter((region) => region.executable && !holdsStubs(region));
    this.all = mergeOutOfLineParts(regions.flatMap((region) => divide(image, region, candidates)));
    this.byAddress = this.all
      .flatMap((fn) => fn.ranges.map(({ start, end }) => ({ start, end, fn })))
      .sort((a, b) => a.start - b.start);
  }

  at(address: number): BinaryFunction | undefined {
    return rangeAt(this.byAddress, address)?.fn;
  }

  /** Whether a function starts here. That includes an untyped label, and the space between two functions. */
  isStart(address: number): boolean {
    return this.at(address)?.ranges[0].start === address;
  }
}
