// What the distances in data may lead to, where no jump's table explains them. Nothing says what a distance is from, so
// each reading that fits is taken.
import type { Region } from '../../elf/image.js';
import type { Module } from '../module/module.js';
import { describesCode, isDistance, isSideTable, LONGEST_HOLE, startsFunction } from '../module/code-pointers.js';

export interface Reading {
  readonly target: number;
  /** False where it may well be chance. It is then taken to be within reach of the file's own branches alone. */
  readonly isSure: boolean;
}

/** A relocated distance: added to its base, it gives the target. */
interface Distance {
  readonly place: number;
  readonly value: number;
  readonly home: Region;
}

/** Where an entry's distance is from. */
type Base = (place: number) => number;

const ITSELF: Base = (place) => place;
const ZERO: Base = () => 0;

/** A table goes on past other names for its parts, so this many of the bases before are still tried. */
const BASES_KEPT = 8;

/** In stretches that have no gap, and nothing named inside them. */
function relocatedStretches(module: Module, isExplained: (place: number) => boolean): Distance[][] {
  const { image, code, references } = module;
  const stretches: Distance[][] = [];
  const relocations = [...image.relocations].filter(([, { type }]) => isDistance(type));
  for (const [place, { target, symbol }] of relocations.sort(([a], [b]) => a - b)) {
    const [region, home] = [image.regionAt(place), image.regionOfSection.get(symbol?.section ?? -1)];
    if (!region || !home?.executable || describesCode(region) || isExplained(place) || code.covering(place)) continue;
    const last = stretches.at(-1)?.at(-1);
    if (!last || place - last.place > 8 || references.startOf(place) > last.place) stretches.push([]);
    stretches.at(-1)!.push({ place, value: target - place, home });
  }
  return stretches;
}

function relocatedReadings(module: Module, isExplained: (place: number) => boolean): Reading[] {
  const { image, code, references } = module;
  const exported = new Set(image.symbols.flatMap((symbol) => (symbol.exported ? [symbol.address] : [])));
  let earlier: number[] = [];
  return relocatedStretches(module, isExplained).flatMap((stretch) => {
    const [{ place: first }] = stretch;
    const region = image.regionAt(first)!;
    const named = references.startOf(first);
    const before = references.in({ start: Math.max(region.start, first - 4 * LONGEST_HOLE), end: first });
    const starts = [...new Set([named, first, ...earlier, ...before.slice(-BASES_KEPT)])];
    const readings = [undefined, ...starts.filter((start) => start >= region.start)].map((start) => {
      const targets = stretch.map(({ place, value }) => (start ?? place) + value);
      const isLabel = (target: number, index: number): boolean =>
        image.regionAt(target) === stretch[index].home && code.isReached(target);
      const labels = targets.filter(isLabel);
      return { start, labels, functions: labels.filter((target) => startsFunction(module, target)) };
    });
    const toFunctions = readings.filter(({ functions }) => functions.length === stretch.length);
    const fitting =
      toFunctions.length > 0 ? toFunctions : readings.filter(({ labels }) => labels.length === stretch.length);
    earlier = fitting.flatMap(({ start }) => start ?? []).slice(0, BASES_KEPT);
    // Those of a side table are from themselves, and are among the pointers.
    const taken = fitting.length > 0 ? fitting : readings;
    return taken.flatMap(({ start, labels, functions }) =>
      (isSideTable(region) && toFunctions.length === 0 ? functions : labels).map((target) => ({
        target,
        isSure: fitting.length > 0 && (startsFunction(module, target) || exported.has(start ?? named)),
      })),
    );
  });
}

/** Tables of functions that have no relocations: any in a linked file, and in an object those among its code. */
function apparentReadings(module: Module, isExplained: (place: number) => boolean): Reading[] {
  const { image, code, references } = module;
  const { relocatable, fixedAddresses } = image.elf;
  const readings: Reading[] = [];
  /** Gives where the run of entries that lead to functions ends. */
  const readRun = (start: number, base: Base, isSure: boolean): number => {
    let end = start;
    for (let place = start, holes = 0; holes <= (isSure ? LONGEST_HOLE : 0); place += 4) {
      const distance = image.numberAt(place, 4, true) ?? NaN;
      holes = distance === 0 ? holes + 1 : 0;
      if (distance === 0) continue;
      if (!startsFunction(module, base(place) + distance)) break;
      if (!isExplained(place)) readings.push({ target: base(place) + distance, isSure });
      end = place + 4;
    }
    return end;
  };
  const starts = references.mentioned.filter((start) => !relocatable || (image.isCode(start) && !code.covering(start)));
  for (const start of starts) readRun(start, () => start, true);
  for (const base of fixedAddresses ? [ITSELF, ZERO] : [ITSELF]) {
    let read = 0;
    for (const start of starts) if (start >= read) read = readRun(start, base, true);
  }
  // A field of a record, or a table whose start nothing names, as a relative vtable's is not.
  for (const region of relocatable ? [] : image.regions.filter((each) => !each.executable && !describesCode(each))) {
    for (let place = 4 * Math.ceil(region.start / 4); place + 4 <= region.end; place += 4) {
      const [start, word] = [place, image.numberAt(place, 4, true)!];
      if (fixedAddresses && startsFunction(module, word)) readings.push({ target: word, isSure: false });
      if (word !== 0 && startsFunction(module, place + word) && !isExplained(place)) readRun(start, () => start, false);
    }
  }
  return readings;
}

export function readDistances(module: Module, isExplained: (place: number) => boolean): Reading[] {
  const readings = [...relocatedReadings(module, isExplained), ...apparentReadings(module, isExplained)];
  return readings.filter(({ target }) => module.isOwn(target) && module.code.isReached(target));
}
