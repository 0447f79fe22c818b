// Divides the code of an image into functions: by symbols, else by unwind records, else by labels.
import { SymbolType } from '../elf/elf.js';
import type { Image, PlacedSymbol } from '../elf/image.js';
import { firstAtLeast, type Range } from '../elf/ranges.js';
import { readFrames, type CallSite } from '../elf/unwind.js';

export interface BinaryFunction {
  readonly name: string;
  /** Other symbols at the same address. */
  readonly aliases: string[];
  /** The first holds the entry. Others are parts that the compiler moved out of line. */
  readonly ranges: Range[];
  readonly callSites: CallSite[];
  /** Symbols inside it, where it can also be entered. */
  readonly otherEntries: number[];
}

export interface Layout {
  readonly functions: BinaryFunction[];
  /** Executable bytes that belong to no function. */
  readonly gaps: Range[];
}

const OUT_OF_LINE = /\.(?:cold(?:\.\d+)?|eh|__part\.\d+)$/;

/** `lfence; jmp *%r11` */
const LVI_THUNK = Buffer.from('0faee841ffe3', 'hex');

interface Candidate {
  readonly name: string;
  readonly start: number;
  /** Undefined where it runs up to the next function. */
  readonly end: number | undefined;
  /** Whether something outside may call it. */
  readonly isEntry: boolean;
}

function candidatesOf(image: Image, frames: readonly Range[]): Candidate[] {
  const isFunction = ({ type }: PlacedSymbol): boolean =>
    type === SymbolType.function || type === SymbolType.indirectFunction;
  const code = image.symbols
    .filter(({ address, name }) => name !== '' && image.regionAt(address)?.executable)
    .sort((a, b) => Number(b.global) - Number(a.global));
  const fromSymbol = (symbol: PlacedSymbol): Candidate => ({
    name: symbol.name,
    start: symbol.address,
    end: symbol.size > 0 ? symbol.address + symbol.size : undefined,
    isEntry: symbol.global || isFunction(symbol),
  });
  // The sort is stable, so at one address the best name comes first.
  return [
    ...code.filter(isFunction).map(fromSymbol),
    ...code.filter(({ type }) => type === SymbolType.none).map(fromSymbol),
    ...frames.map(({ start, end }) => ({ name: '', start, end, isEntry: false })),
  ].sort((a, b) => a.start - b.start);
}

function mergeOutOfLineParts(functions: BinaryFunction[]): BinaryFunction[] {
  // Static functions of different sources can share a name, and then a part's owner is not known.
  const byName = new Map<string, BinaryFunction | undefined>();
  for (const fn of functions)
    for (const name of [fn.name, ...fn.aliases]) byName.set(name, byName.has(name) ? undefined : fn);
  return functions.filter((part) => {
    const owner =
      OUT_OF_LINE.test(part.name) && !OUT_OF_LINE.test(part.name.replace(OUT_OF_LINE, ''))
        ? byName.get(part.name.replace(OUT_OF_LINE, ''))
        : undefined;
    owner?.ranges.push(...part.ranges);
    owner?.callSites.push(...part.callSites);
    owner?.otherEntries.push(...part.otherEntries);
    return !owner;
  });
}

function divide(image: Image, frames: ReturnType<typeof readFrames>, candidates: readonly Candidate[]): Layout {
  const functions: BinaryFunction[] = [];
  const gaps: Range[] = [];
  for (const region of image.regions.filter(({ executable }) => executable)) {
    let covered = region.start;
    let index = firstAtLeast(candidates, ({ start }) => start, region.start);
    while (candidates[index]?.start < region.end) {
      const { start, isEntry } = candidates[index];
      const next = firstAtLeast(candidates, (candidate) => candidate.start, start + 1);
      const here = candidates.slice(index, next);
      index = next;
      if (start < covered) {
        if (isEntry) functions.at(-1)!.otherEntries.push(start);
        continue;
      }
      let following = next;
      while (following < candidates.length && !candidates[following].isEntry && candidates[following].end === undefined)
        following++;
      const end = Math.min(
        here.find((candidate) => (candidate.end ?? 0) > start)?.end ?? candidates[following]?.start ?? Infinity,
        region.end,
      );
      const [name = `${region.name}@${image.shown(start)}`, ...aliases] = new Set(
        here.map((candidate) => candidate.name).filter(Boolean),
      );
      const own = frames.slice(
        firstAtLeast(frames, (frame) => frame.start, start),
        firstAtLeast(frames, (frame) => frame.start, end),
      );
      if (start > covered) gaps.push({ start: covered, end: start });
      functions.push({
        name,
        aliases,
        ranges: [{ start, end }],
        callSites: own.flatMap(({ callSites }) => callSites),
        otherEntries: [],
      });
      covered = end;
    }
    if (covered < region.end) gaps.push({ start: covered, end: region.end });
  }
  return { functions: mergeOutOfLineParts(functions), gaps };
}

/** lvi-cfi's thunk has no unwind record, so in a stripped file only its bytes show it. */
function thunksIn(image: Image, { start, end }: Range): Candidate[] {
  const at = image.bytesIn({ start, end }).indexOf(LVI_THUNK);
  return at < 0
    ? []
    : [{ name: '__llvm_lvi_thunk_r11', start: start + at, end: start + at + LVI_THUNK.length, isEntry: true }];
}

export function findFunctions(image: Image): Layout {
  const frames = readFrames(image);
  const candidates = candidatesOf(image, frames);
  const layout = divide(image, frames, candidates);
  const thunks = layout.gaps.flatMap((gap) => thunksIn(image, gap));
  return thunks.length === 0
    ? layout
    : divide(
        image,
        frames,
        [...candidates, ...thunks].sort((a, b) => a.start - b.start),
      );
}
