// The addresses in code that a file's data holds.
import { Cursor } from '../elf/bytes.js';
import type { Image, Region } from '../elf/image.js';
import { GOT_RELATIVE, R } from '../elf/relocations.js';
import type { Code } from './code.js';
import type { Functions } from './functions.js';
import type { References } from './references.js';

export interface Pointer {
  /** Where it is stored. */
  readonly place: number;
  readonly target: number;
}

/** These describe code to the loader and the unwinder, and no call goes through them. */
const DESCRIBES_CODE =
  /^\.(?:eh_frame|sframe|gcc_except_table|llvm_faultmaps|note|dyn|rel|hash|gnu\.(?:hash|version)|interp)/;

const ORDINARY = /^\.(?:l?data|l?rodata|tdata|text|got|(?:pre)?init_array|fini_array|ctors|dtors)/;

/** A section of someone's own, such as a table of the instructions that may fault or be patched. */
export function isSideTable({ name, executable }: Region): boolean {
  return !executable && !ORDINARY.test(name);
}

function relocatedPointers(
  { image }: Code,
  references: References,
  isBoundary: (address: number) => boolean,
): Pointer[] {
  const pointers: Pointer[] = [];
  for (const [place, { type, target }] of image.relocations) {
    const region = image.regionAt(place);
    if (!region || DESCRIBES_CODE.test(region.name)) continue;
    if (type !== R.pc32 && type !== R.plt32 && type !== R.pc64) {
      pointers.push({ place, target });
    } else if (!region.executable) {
      // The distance is from the entry itself, or from the start of its table.
      const fromTable = target - (place - references.startOf(place));
      const isIndexed = references.ownerOf(place) !== undefined && isBoundary(fromTable);
      const targets = isSideTable(region) ? [target] : isIndexed ? [fromTable] : [fromTable, target].filter(isBoundary);
      for (const each of targets) pointers.push({ place, target: each });
    }
  }
  return pointers;
}

/** A linked file keeps no relocation for a distance, nor at a fixed address for a pointer: only the numbers show them. */
function apparentPointers(code: Code, functions: Functions, references: References): Pointer[] {
  const { image } = code;
  const pointers: Pointer[] = [];
  const isFunction = (address: number): boolean => functions.at(address)?.ranges[0].start === address;
  // The end of one constant and the start of the next, such as two doubles, can look like an address.
  const isChance = (place: number, target: number): boolean =>
    place % 8 !== 0 && !isFunction(target) && references.startOf(place + 7) > place;
  for (const region of image.regions.filter(({ name }) => !DESCRIBES_CODE.test(name))) {
    const isSide = isSideTable(region);
    for (let place = region.start; place + 4 <= region.end && (isSide || image.elf.fixedAddresses); place++) {
      const absolute = image.elf.fixedAddresses ? (image.numberAt(place, 8, false) ?? 0) : 0;
      if (absolute > 0 && code.known(absolute) && !isChance(place, absolute))
        pointers.push({ place, target: absolute });
      const relative = isSide && place % 4 === 0 ? place + image.numberAt(place, 4, true)! : 0;
      if (relative > 0 && code.known(relative)) pointers.push({ place, target: relative });
    }
  }
  for (const start of references.all()) {
    const end = references.endOf(start);
    for (const baseOf of [() => start, (place: number) => place, ...(image.elf.fixedAddresses ? [() => 0] : [])]) {
      for (let place = start; place + 4 <= end; place += 4) {
        const distance = image.numberAt(place, 4, true) ?? NaN;
        if (distance === 0) continue;
        if (!isFunction(baseOf(place) + distance)) break;
        pointers.push({ place, target: baseOf(place) + distance });
      }
    }
  }
  return pointers;
}

/** In order of place. Those that lie in an instruction's own operand are among them. */
export function findPointers(code: Code, functions: Functions, references: References): Pointer[] {
  const { image } = code;
  const relocated = relocatedPointers(code, references, (address) => code.known(address) !== undefined);
  const apparent = image.elf.relocatable ? [] : apparentPointers(code, functions, references);
  return [...relocated, ...apparent].filter(({ target }) => image.isCode(target)).sort((a, b) => a.place - b.place);
}

/** Whether the linker makes the pointer, for an instruction that asks for a symbol's address. */
export function isMadeByLinker(image: Image, { place }: Pointer): boolean {
  const type = image.relocations.get(place)?.type;
  return type !== undefined && (GOT_RELATIVE.has(type) || (image.elf.relocatable && type > R.fromGot64));
}

/** LLVM's implicit null checks: each instruction that may fault, and its handler. */
export function readFaultMaps(image: Image): [instruction: number, handler: number][] {
  const pairs: [number, number][] = [];
  for (const { bytes } of image.regions.filter(({ name }) => name === '.llvm_faultmaps')) {
    for (const at = new Cursor(bytes, 0, 'a fault map'); at.offset < bytes.length;) {
      // A version of 0 is padding between the maps of two objects.
      if (at.unsigned(1) === 0) continue;
      at.slice(3);
      for (let functions = at.unsigned(4); functions > 0; functions--) {
        const [start, count] = [at.unsigned(8), at.unsigned(4), at.unsigned(4)];
        for (let index = 0; index < count; index++) {
          const [, instruction, handler] = [at.unsigned(4), at.unsigned(4), at.unsigned(4)];
          pairs.push([start + instruction, start + handler]);
        }
      }
    }
  }
  return pairs;
}
