// Divides the code of an image into named functions: by symbols, else by unwind records, else by labels.
import { SymbolType } from '../../elf/elf.js';
import type { Image, PlacedSymbol, Region } from '../../elf/image.js';
import { firstAtLeast, rangeAt, type Range } from '../../elf/ranges.js';

export interface BinaryFunction {
  readonly name: string;
  /** Other symbols at the same address. */
  readonly aliases: readonly string[];
  /** False where the name is made up from its address. */
  readonly isNamed: boolean;
  /** False for a bare label or a gap, either of which may as well hold data. */
  readonly isCode: boolean;
  /** False where it is taken to run up to the next function. */
  readonly isSized: boolean;
  /** The first holds the entry. Others are parts that the compiler moved out of line. */
  readonly ranges: Range[];
}

const OUT_OF_LINE = /\.(?:cold(?:\.\d+)?|eh|__part\.\d+)$/;

interface Candidate {
  readonly name: string;
  readonly start: number;
  readonly end: number | undefined;
  readonly isCode: boolean;
  /** Whether it ends a function that has no size. A local label does not. */
  readonly isBoundary: boolean;
}

export function isFunctionSymbol({ type }: PlacedSymbol): boolean {
  return type === SymbolType.function || type === SymbolType.indirectFunction;
}

/** For a part that could not be joined to its owner. */
export function isOutOfLinePart({ name }: BinaryFunction): boolean {
  return OUT_OF_LINE.test(name);
}

/** The linker's stubs, which belong to no function of the program. */
export function holdsStubs({ name }: Region): boolean {
  return /^\.(?:iplt|plt(?:\.(?:got|sec|bnd))?)$/.test(name);
}

export function nameByAddress(image: Image, address: number): string {
  return `${image.regionAt(address)!.name}@${image.shown(address)}`;
}

/** Bytes of which nothing is known. */
function gap(image: Image, range: Range): BinaryFunction {
  const name = nameByAddress(image, range.start);
  return { name, aliases: [], isNamed: false, isCode: false, isSized: false, ranges: [range] };
}

function candidatesOf(image: Image, frames: readonly Range[]): Candidate[] {
  const symbols = image.symbols
    .filter(({ address, name }) => name !== '' && image.isCode(address))
    .sort((a, b) => Number(b.global) - Number(a.global));
  const fromSymbol = (symbol: PlacedSymbol): Candidate => ({
    name: symbol.name,
    start: symbol.address,
    end: symbol.size > 0 ? symbol.address + symbol.size : undefined,
    isCode: isFunctionSymbol(symbol),
    isBoundary: symbol.global || isFunctionSymbol(symbol),
  });
  const unnamed = (start: number, end?: number): Candidate => ({
    name: '',
    start,
    end,
    isCode: true,
    isBoundary: true,
  });
  // The linker strings the pieces of these sections together, and each runs into the next.
  const pieces = image.regions.filter(({ name }) => name === '.init' || name === '.fini');
  // The sort is stable, so at one address the best name comes first.
  return [
    ...symbols.filter(isFunctionSymbol).map(fromSymbol),
    ...symbols.filter(({ type }) => type === SymbolType.none).map(fromSymbol),
    ...frames.map(({ start, end }) => unnamed(start, end)),
    ...pieces.map(({ start }) => unnamed(start)),
  ].sort((a, b) => a.start - b.start);
}

function divide(image: Image, region: Region, candidates: readonly Candidate[]): BinaryFunction[] {
  const functions: BinaryFunction[] = [];
  const indexOf = (address: number): number => firstAtLeast(candidates, ({ start }) => start, address);
  let covered = region.start;
  for (let index = indexOf(region.start); candidates[index]?.start < region.end;) {
    const { start } = candidates[index];
    let following = indexOf(start + 1);
    const here = candidates.slice(index, following);
    const sized = here.find((candidate) => (candidate.end ?? 0) > start);
    while (!sized && candidates[following]?.isBoundary === false && !candidates[following].end) following++;
    const range = { start, end: Math.min(sized?.end ?? candidates[following]?.start ?? Infinity, region.end) };
    const [name, ...aliases] = new Set(here.map((candidate) => candidate.name).filter(Boolean));
    if (covered < start) functions.push(gap(image, { start: covered, end: start }));
    covered = range.end;
    functions.push({
      ...gap(image, range),
      ...(name !== undefined && { name, aliases, isNamed: true }),
      isCode: here.some(({ isCode }) => isCode),
      isSized: sized !== undefined,
    });
    index = indexOf(range.end);
  }
  if (covered < region.end) functions.push(gap(image, { start: covered, end: region.end }));
  return functions;
}

function mergeOutOfLineParts(functions: BinaryFunction[]): BinaryFunction[] {
  // Static functions of different sources can share a name, and then a part's owner is not known.
  const byName = new Map<string, BinaryFunction | undefined>();
  for (const fn of functions) {
    for (const name of [fn.name, ...fn.aliases]) byName.set(name, byName.has(name) ? undefined : fn);
  }
  return functions.filter((part) => {
    const stem = part.name.replace(OUT_OF_LINE, '');
    const owner = stem !== part.name && !OUT_OF_LINE.test(stem) ? byName.get(stem) : undefined;
    if (owner === undefined || owner === part) return true;
    owner.ranges.push(...part.ranges);
    return false;
  });
}

/** Every executable byte but the linker's stubs is in exactly one. */
export class Functions {
  readonly all: readonly BinaryFunction[];
  private readonly parts: (Range & { readonly fn: BinaryFunction })[];

  constructor(image: Image, frames: readonly Range[]) {
    const candidates = candidatesOf(image, frames);
    const regions = image.regions.filter((region) => region.executable && !holdsStubs(region));
    this.all = mergeOutOfLineParts(regions.flatMap((region) => divide(image, region, candidates)));
    this.parts = this.all
      .flatMap((fn) => fn.ranges.map(({ start, end }) => ({ start, end, fn })))
      .sort((a, b) => a.start - b.start);
  }

  at(address: number): BinaryFunction | undefined {
    return rangeAt(this.parts, address)?.fn;
  }
}
