// The addresses in code that a file's data holds.
import type { Image, Region } from '../elf/image.js';
import { GOT_RELATIVE, R } from '../elf/relocations.js';
import type { Facts } from './facts.js';

export interface Pointer {
  /** Where it is stored. */
  readonly place: number;
  readonly target: number;
}

type Known = Pick<Facts, 'image' | 'code' | 'functions' | 'references'>;

/** These describe code to the loader and the unwinder, and no call goes through them. */
const DESCRIBES_CODE =
  /^\.(?:eh_frame|sframe|gcc_except_table|llvm_faultmaps|note|dyn|relr?\.|rela\.|hash|gnu\.(?:hash|version)|interp)/;

const ORDINARY = /^\.(?:l?data|l?rodata|tdata|text|got|(?:pre)?init_array|fini_array|ctors|dtors)/;

/** A table of distances may have this many empty entries in a row, and still be read on. */
export const LONGEST_HOLE = 256;

/** A section of someone's own, such as a table of the instructions that may fault or be patched. */
export function isSideTable({ name, executable }: Region): boolean {
  return !executable && !ORDINARY.test(name);
}

export const isDistance = (type: number | undefined): boolean => type === R.pc32 || type === R.plt32 || type === R.pc64;

const startsFunction = ({ functions }: Known, address: number): boolean =>
  functions.at(address)?.ranges[0].start === address;

function relocatedPointers({ image, code }: Known): Pointer[] {
  const pointers: Pointer[] = [];
  for (const [place, { type, target }] of image.relocations) {
    const region = image.regionAt(place);
    if (!region || DESCRIBES_CODE.test(region.name) || (isDistance(type) && !isSideTable(region))) continue;
    pointers.push({ place, target: code.confined(target, place, region) });
  }
  return pointers;
}

/** A linked file keeps no relocation for a distance, nor at a fixed address for a pointer: only the numbers show them. */
function apparentPointers(known: Known): Pointer[] {
  const { image, code, references } = known;
  const pointers: Pointer[] = [];
  // The end of one constant and the start of the next, such as two doubles, can look like an address.
  const isChance = (place: number, target: number): boolean =>
    place % 8 !== 0 && !startsFunction(known, target) && references.startOf(place + 7) > place;
  const isLabel = (place: number, target: number): boolean =>
    code.isBoundary(target) || ((place % 8 === 0 || image.isCode(place)) && references.mayStartInstruction(target));
  for (const region of image.regions.filter(({ name }) => !DESCRIBES_CODE.test(name))) {
    const isSide = isSideTable(region);
    for (let place = region.start; place + 4 <= region.end && (isSide || image.elf.fixedAddresses); place++) {
      const absolute = image.elf.fixedAddresses ? (image.numberAt(place, 8, false) ?? 0) : 0;
      if (absolute > 0 && isLabel(place, absolute) && !isChance(place, absolute))
        pointers.push({ place, target: absolute });
      const relative = isSide && place % 4 === 0 ? place + image.numberAt(place, 4, true)! : 0;
      if (relative > 0 && code.isBoundary(relative)) pointers.push({ place, target: relative });
    }
  }
  return pointers;
}

/** In order of place. Those that lie in an instruction's own operand are among them. */
export function findPointers(known: Known): Pointer[] {
  const apparent = known.image.elf.relocatable ? [] : apparentPointers(known);
  return [...relocatedPointers(known), ...apparent].sort((a, b) => a.place - b.place);
}

/** Tables of distances to functions that have no relocations: any in a linked file, and in an object those among its code. */
function apparentDistances(known: Known): Pointer[] {
  const { image, references } = known;
  const pointers: Pointer[] = [];
  for (const start of references.mentioned) {
    if (image.elf.relocatable && (!image.isCode(start) || known.code.covering(start))) continue;
    for (const baseOf of [() => start, (place: number) => place, ...(image.elf.fixedAddresses ? [() => 0] : [])]) {
      for (let place = start, holes = 0; holes <= LONGEST_HOLE; place += 4) {
        const distance = image.numberAt(place, 4, true) ?? NaN;
        holes = distance === 0 ? holes + 1 : 0;
        if (distance === 0) continue;
        if (!startsFunction(known, baseOf(place) + distance)) break;
        pointers.push({ place, target: baseOf(place) + distance });
      }
    }
  }
  return pointers;
}

/** A relocation does not say what its distance is from: the entry itself, or any address that is named at or before it. */
function relocatedDistances(known: Known, isExplained: (place: number) => boolean): Pointer[] {
  const { image, code, references } = known;
  const pointers: Pointer[] = [];
  const places = [...image.relocations].filter(([place, { type, symbol }]) => {
    const region = isDistance(type) ? image.regionAt(place) : undefined;
    if (!region || DESCRIBES_CODE.test(region.name) || isExplained(place) || code.covering(place)) return false;
    return image.regionOfSection.get(symbol?.section ?? -1)?.executable;
  });
  let [runStart, previous] = [0, -Infinity];
  for (const [place, { target, symbol }] of places.sort(([a], [b]) => a - b)) {
    if (place - previous > 4 * LONGEST_HOLE || image.regionAt(previous) !== image.regionAt(place))
      runStart = references.startOf(place);
    previous = place;
    const home = image.regionOfSection.get(symbol!.section!);
    const from = (bases: readonly number[]): number[] =>
      bases
        .map((base) => target - (place - base))
        .filter((each) => image.regionAt(each) === home && code.isBoundary(each));
    const functions = from([place, runStart, ...references.in({ start: runStart, end: place + 1 })]).filter((each) =>
      startsFunction(known, each),
    );
    const own = isSideTable(image.regionAt(place)!) ? [] : from([place, runStart, references.startOf(place)]);
    for (const each of new Set(functions.length > 0 ? functions : own)) pointers.push({ place, target: each });
  }
  return pointers;
}

/** What the distances in data may lead to, other than the entries that a jump's table explains. */
export function findDistances(known: Known, isExplained: (place: number) => boolean): Pointer[] {
  const apparent = apparentDistances(known).filter(({ place }) => !isExplained(place));
  return [...relocatedDistances(known, isExplained), ...apparent];
}

/** Whether the linker makes the pointer, for an instruction that asks for a symbol's address. */
export function isMadeByLinker(image: Image, { place }: Pointer): boolean {
  const type = image.relocations.get(place)?.type;
  return type !== undefined && (GOT_RELATIVE.has(type) || (image.elf.relocatable && type > R.fromGot64));
}
