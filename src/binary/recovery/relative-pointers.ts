// Finds the code that 32-bit offsets in data may point to, where no branch of the file explains them:
//
//   table: .long f - table, g - table         from the start of a table, as in a relative vtable
//          .long f - ., g - .                 each from its own place
//
// Nothing says what an offset counts from, so every base that fits is taken. That can only add entries.
import type { Region } from '../../elf/image.js';
import type { BinaryContext } from '../cfg/context.js';
import { isPcRelative, LONGEST_HOLE } from '../module/code-pointers.js';
import { isMetadata, isSideTable } from '../module/sections.js';

export interface RelativePointer {
  readonly target: number;
  /** False where it may well be chance. Only the file's own branches are then taken to be able to go there. */
  readonly isSure: boolean;
}

/** Whether the offset at this place is an entry of a jump table, and so needs no other explanation. */
type IsExplained = (place: number) => boolean;

const OFFSET_SIZE = 4;

/** Two offsets that are further apart than this are not in one table. */
const LONGEST_STRIDE = 8;

/** A table goes on past references to its parts, so this many of the bases before it are still tried. */
const BASES_KEPT = 8;

/** An offset that has a relocation into code. */
interface Offset {
  readonly place: number;
  /** What must be added to its base to give the target. */
  readonly value: number;
  /** The section that the relocation names. */
  readonly home: Region;
}

/** What a run of offsets points to, if they count from `base`. Without a base, each counts from its own place. */
interface Interpretation {
  readonly base: number | undefined;
  /** The targets that are instructions, and those of them that are the starts of functions. */
  readonly labels: readonly number[];
  readonly functions: readonly number[];
}

/** The relocated offsets, in runs that have no gap and no reference into their middle. */
function relocatedRuns({ image, cfg, references }: BinaryContext, isExplained: IsExplained): Offset[][] {
  const runs: Offset[][] = [];
  const relocations = [...image.relocations].filter(([, { type }]) => isPcRelative(type));
  for (const [place, { target, symbol }] of relocations.sort(([a], [b]) => a - b)) {
    const region = image.regionAt(place);
    const home = image.regionOfSection.get(symbol?.section ?? -1);
    if (!region || !home?.executable || isMetadata(region) || isExplained(place) || cfg.covering(place)) continue;
    const previous = runs.at(-1)?.at(-1)?.place ?? -Infinity;
    if (place - previous > LONGEST_STRIDE || references.boundaryBefore(place) > previous) runs.push([]);
    runs.at(-1)!.push({ place, value: target - place, home });
  }
  return runs;
}

function interpret(context: BinaryContext, run: readonly Offset[], base: number | undefined): Interpretation {
  const { image, cfg, functions } = context;
  const labels = run.flatMap(({ place, value, home }) => {
    const target = (base ?? place) + value;
    return image.regionAt(target) === home && cfg.has(target) ? [target] : [];
  });
  return { base, labels, functions: labels.filter((target) => functions.isStart(target)) };
}

/** What the run that starts at `first` may count from: itself, what is referred to before it, or an earlier run's base. */
function possibleBases({ image, references }: BinaryContext, first: number, earlier: readonly number[]): number[] {
  const sectionStart = image.regionAt(first)!.start;
  const before = references.within({ start: Math.max(sectionStart, first - OFFSET_SIZE * LONGEST_HOLE), end: first });
  const bases = new Set([references.boundaryBefore(first), first, ...earlier, ...before.slice(-BASES_KEPT)]);
  return [...bases].filter((base) => base >= sectionStart);
}

/**
 * What the relocated offsets point to. For each run it takes the bases under which every offset leads to a function, or
 * failing that to an instruction, or failing that every base.
 */
function relocatedPointers(context: BinaryContext, isExplained: IsExplained): RelativePointer[] {
  const { image, functions, references } = context;
  const exported = new Set(image.symbols.filter((symbol) => symbol.exported).map(({ address }) => address));
  const pointers: RelativePointer[] = [];
  let earlierBases: number[] = [];
  for (const run of relocatedRuns(context, isExplained)) {
    const first = run[0].place;
    const all = [undefined, ...possibleBases(context, first, earlierBases)].map((base) =>
      interpret(context, run, base),
    );
    const allFunctions = all.filter((each) => each.functions.length === run.length);
    const fitting = allFunctions.length > 0 ? allFunctions : all.filter(({ labels }) => labels.length === run.length);
    earlierBases = fitting.flatMap(({ base }) => base ?? []).slice(0, BASES_KEPT);
    // The labels in a side table such as `__ex_table` are among the module's code pointers already, each counted from
    // its own place. Other bases would only add false ones.
    const wantsOnlyFunctions = isSideTable(image.regionAt(first)!) && allFunctions.length === 0;
    for (const interpretation of fitting.length > 0 ? fitting : all) {
      const isExported = exported.has(interpretation.base ?? references.boundaryBefore(first));
      for (const target of wantsOnlyFunctions ? interpretation.functions : interpretation.labels)
        pointers.push({ target, isSure: fitting.length > 0 && (functions.isStart(target) || isExported) });
    }
  }
  return pointers;
}

/** Looks for tables of functions that have no relocations: any in a linked file, and in an object those among its code. */
class FunctionTableScan {
  readonly pointers: RelativePointer[] = [];

  constructor(
    private readonly context: BinaryContext,
    private readonly isExplained: IsExplained,
  ) {}

  /**
   * Reads offsets from `start` for as long as each leads to a function, and returns where the last of them ends. `baseOf`
   * gives what the offset at a place counts from. Only a table that is sure may have entries of 0.
   */
  private readRun(start: number, baseOf: (place: number) => number, isSure: boolean): number {
    const { image, functions } = this.context;
    const mostHoles = isSure ? LONGEST_HOLE : 0;
    let end = start;
    for (let place = start, holes = 0; holes <= mostHoles; place += OFFSET_SIZE) {
      const offset = image.numberAt(place, OFFSET_SIZE, true) ?? NaN;
      holes = offset === 0 ? holes + 1 : 0;
      if (offset === 0) continue;
      const target = baseOf(place) + offset;
      if (!functions.isStart(target)) break;
      if (!this.isExplained(place)) this.pointers.push({ target, isSure });
      end = place + OFFSET_SIZE;
    }
    return end;
  }

  /** Tries each address that the file refers to as the start of a table, with each kind of base. */
  scanReferencedTables(): void {
    const { image, cfg, references } = this.context;
    const { relocatable, fixedAddresses } = image.elf;
    const starts = references.addresses.filter(
      (start) => !relocatable || (image.isCode(start) && !cfg.covering(start)),
    );
    for (const start of starts) this.readRun(start, () => start, true);
    const fromItself = (place: number): number => place;
    const fromZero = (): number => 0;
    // With these bases a run reads the same wherever it is entered, so it is read once.
    for (const baseOf of fixedAddresses ? [fromItself, fromZero] : [fromItself]) {
      let readUpTo = 0;
      for (const start of starts) if (start >= readUpTo) readUpTo = this.readRun(start, baseOf, true);
    }
  }

  /** Tries every word of a section, for a field of a record, or a table whose start nothing refers to. */
  scanEveryWord({ start, end }: Region): void {
    const { image, functions } = this.context;
    for (let place = OFFSET_SIZE * Math.ceil(start / OFFSET_SIZE); place + OFFSET_SIZE <= end; place += OFFSET_SIZE) {
      const word = image.numberAt(place, OFFSET_SIZE, true)!;
      if (image.elf.fixedAddresses && functions.isStart(word)) this.pointers.push({ target: word, isSure: false });
      if (word !== 0 && functions.isStart(place + word) && !this.isExplained(place))
        this.readRun(place, () => place, false);
    }
  }
}

export function findRelativePointers(context: BinaryContext, isExplained: IsExplained): RelativePointer[] {
  const { image, cfg } = context;
  const scan = new FunctionTableScan(context, isExplained);
  scan.scanReferencedTables();
  for (const region of image.regions)
    if (!image.elf.relocatable && !region.executable && !isMetadata(region)) scan.scanEveryWord(region);
  const pointers = [...relocatedPointers(context, isExplained), ...scan.pointers];
  return pointers.filter(({ target }) => context.code.isOwn(target) && cfg.has(target));
}
