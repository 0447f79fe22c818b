// The addresses in code that a file's data holds.
import type { Image, Region } from '../../elf/image.js';
import {
  GOT_RELATIVE,
  R_X86_64_GOTOFF64,
  R_X86_64_PC32,
  R_X86_64_PC64,
  R_X86_64_PLT32,
} from '../../elf/relocations.js';
import type { Module } from './module.js';

export interface Pointer {
  /** Where it is stored. */
  readonly place: number;
  readonly target: number;
}

type Known = Pick<Module, 'image' | 'code' | 'functions' | 'references'>;

const DESCRIPTIONS = /^\.(?:eh_frame(?:_hdr)?|sframe|gcc_except_table(?:\..*)?|llvm_faultmaps|interp)$/;

/** Those that hold a program's own bytes, lists of its constructors and destructors, or are for its processor. */
const holdsOwnData = (type: number): boolean => [1, 14, 15, 16].includes(type) || type >= 0x70000000;

/** Whether it is for the loader or the unwinder, so that no call goes through it. */
export function describesCode({ name, section }: Region): boolean {
  return DESCRIPTIONS.test(name) || !holdsOwnData(section.type);
}

const ORDINARY = /^\.(?:l?data|l?rodata|tdata|text|got|(?:pre)?init_array|fini_array|ctors|dtors)/;

/** A table of distances may have this many empty entries in a row, and still be read on. */
export const LONGEST_HOLE = 256;

/** A section of someone's own, such as a table of the instructions that may fault or be patched. */
export function isSideTable({ name, executable }: Region): boolean {
  return !executable && !ORDINARY.test(name);
}

export const isDistance = (type: number | undefined): boolean =>
  type === R_X86_64_PC32 || type === R_X86_64_PLT32 || type === R_X86_64_PC64;

export const startsFunction = ({ functions }: Known, address: number): boolean =>
  functions.at(address)?.ranges[0].start === address;

function relocatedPointers({ image, code }: Known): Pointer[] {
  const pointers: Pointer[] = [];
  for (const [place, { type, target }] of image.relocations) {
    const region = image.regionAt(place);
    if (!region || describesCode(region) || (isDistance(type) && !isSideTable(region))) continue;
    pointers.push({ place, target: code.confined(target, place, region) });
  }
  return pointers;
}

/** Those that the relocations of a link with --emit-relocs prove. */
function keptPointers({ image }: Known): Pointer[] {
  const pointers: Pointer[] = [];
  for (const [place, size] of image.kept.addresses) {
    const region = image.regionAt(place);
    const target = region && !describesCode(region) ? image.numberAt(place, size, false) : undefined;
    if (target !== undefined) pointers.push({ place, target });
  }
  return pointers;
}

/** A linked file keeps no relocation for a distance, nor at a fixed address for a pointer: only the numbers show them. */
function apparentPointers(known: Known): Pointer[] {
  const { image, code, references } = known;
  const pointers: Pointer[] = [];
  // The end of one constant and the start of the next, such as two doubles, can look like an address.
  const isChance = ({ section }: Region, place: number, target: number): boolean =>
    (place % 8 !== 0 && !startsFunction(known, target) && references.startOf(place + 7) > place) ||
    image.kept.isChance(section, place, target);
  const isLabel = (place: number, target: number): boolean =>
    code.isBoundary(target) || ((place % 8 === 0 || image.isCode(place)) && references.mayStartInstruction(target));
  for (const region of image.regions.filter((each) => !describesCode(each))) {
    const isSide = isSideTable(region);
    for (let place = region.start; place + 4 <= region.end && (isSide || image.elf.fixedAddresses); place++) {
      const isUnknown = image.elf.fixedAddresses && !image.kept.addresses.has(place);
      const absolute = isUnknown ? (image.numberAt(place, 8, false) ?? 0) : 0;
      if (absolute > 0 && isLabel(place, absolute) && !isChance(region, place, absolute))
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
  return [...relocatedPointers(known), ...keptPointers(known), ...apparent].sort((a, b) => a.place - b.place);
}

/** Whether the linker makes the pointer, for an instruction that asks for a symbol's address. */
export function isMadeByLinker(image: Image, { place }: Pointer): boolean {
  const type = image.relocations.get(place)?.type;
  return type !== undefined && (GOT_RELATIVE.has(type) || (image.elf.relocatable && type > R_X86_64_GOTOFF64));
}
