// Finds the addresses of code that a file's bytes hold whole, such as the entries of `.quad f, g`.
//
// In an object, or in a position-independent file, each has a relocation. A file at a fixed address keeps none, so there
// any number that equals the address of an instruction is taken for one.
import type { Image, Region } from '../../elf/image.js';
import {
  GOTPCREL_TYPES,
  R_X86_64_GOTOFF64,
  R_X86_64_PC32,
  R_X86_64_PC64,
  R_X86_64_PLT32,
} from '../../elf/relocation-types.js';
import type { Disassembly } from './disassembly.js';
import type { Functions } from './functions.js';
import { confineToSection } from './operand-addresses.js';
import type { References } from './references.js';
import { isMetadata, isSideTable } from './sections.js';

const POINTER_SIZE = 8;

export interface CodePointer {
  /** Where it is stored. */
  readonly place: number;
  readonly target: number;
}

/** The most holes in a row that a table may have and still be read on. A hole is an entry of 0, for an unused index. */
export const LONGEST_HOLE = 256;

/** Whether a relocation of this type stores a distance from its own place, as `.long f - .` does. */
export function isPcRelative(type: number | undefined): boolean {
  return type === R_X86_64_PC32 || type === R_X86_64_PLT32 || type === R_X86_64_PC64;
}

/**
 * The pointers that relocations show. A relative one may count from any base, so it is left to
 * recovery/relative-pointers.ts. The exception is a side table such as `__ex_table`, whose entries count from their own
 * places.
 */
function relocatedPointers(image: Image): CodePointer[] {
  const pointers: CodePointer[] = [];
  for (const [place, { type, target }] of image.relocations) {
    const region = image.regionAt(place);
    if (!region || isMetadata(region) || (isPcRelative(type) && !isSideTable(region))) continue;
    pointers.push({ place, target: confineToSection(image, target, place, region) });
  }
  return pointers;
}

/** The pointers that are proved by `image.kept`: the relocations that a link with --emit-relocs keeps in its output. */
function keptPointers(image: Image): CodePointer[] {
  const pointers: CodePointer[] = [];
  for (const [place, size] of image.kept.addresses) {
    const region = image.regionAt(place);
    const target = region && !isMetadata(region) ? image.numberAt(place, size, false) : undefined;
    if (target !== undefined) pointers.push({ place, target });
  }
  return pointers;
}

/** Scans a linked file's bytes for the pointers that no relocation shows. */
class PointerScan {
  constructor(
    private readonly image: Image,
    private readonly functions: Functions,
    private readonly references: References,
  ) {}

  /**
   * The address of an instruction, if the 8 bytes at `place` seem to hold one. Any number may equal such an address, so
   * this weeds out those that are likely to do so by chance.
   */
  private absoluteAt({ section, executable }: Region, place: number): number | undefined {
    const { image, functions, references } = this;
    // `keptPointers` has found this one already.
    if (image.kept.addresses.has(place)) return undefined;
    const target = image.numberAt(place, POINTER_SIZE, false) ?? 0;
    if (target <= 0) return undefined;
    const isAligned = place % POINTER_SIZE === 0;

    // A linear sweep can miss instructions in a function that has data among its code. A target that it did not find
    // there is believed only if the number is where a pointer is likely: aligned, or itself among the code.
    const isLikelyPlace = isAligned || executable;
    const isInstruction = references.isSwept(target) || (isLikelyPlace && references.mayStartInstruction(target));
    if (!isInstruction) return undefined;

    // The end of one constant and the start of the next, such as two doubles, can look like an address.
    const lastByte = place + POINTER_SIZE - 1;
    const spansTwoVariables = !isAligned && !functions.isStart(target) && references.boundaryBefore(lastByte) > place;
    if (spansTwoVariables) return undefined;
    // A link that kept its relocations shows, by having none here, that this is a plain number.
    return image.kept.isChance(section, place, target) ? undefined : target;
  }

  /** The address of an instruction, if the 4 bytes at `place` seem to be `.long label - .`. */
  private relativeAt(place: number): number | undefined {
    const target = place % 4 === 0 ? place + this.image.numberAt(place, 4, true)! : 0;
    return target > 0 && this.references.isSwept(target) ? target : undefined;
  }

  pointersIn(region: Region): CodePointer[] {
    const mayHoldAbsolute = this.image.elf.fixedAddresses;
    const mayHoldRelative = isSideTable(region);
    if (isMetadata(region) || !(mayHoldAbsolute || mayHoldRelative)) return [];
    const pointers: CodePointer[] = [];
    for (let place = region.start; place + 4 <= region.end; place++) {
      const absolute = mayHoldAbsolute ? this.absoluteAt(region, place) : undefined;
      if (absolute !== undefined) pointers.push({ place, target: absolute });
      const relative = mayHoldRelative ? this.relativeAt(place) : undefined;
      if (relative !== undefined) pointers.push({ place, target: relative });
    }
    return pointers;
  }
}

/** In order of place. Those that lie in an instruction's own operand are among them. */
export function findCodePointers(code: Disassembly, functions: Functions, references: References): CodePointer[] {
  const { image } = code;
  const scan = new PointerScan(image, functions, references);
  const scanned = image.elf.relocatable ? [] : image.regions.flatMap((region) => scan.pointersIn(region));
  return [...relocatedPointers(image), ...keptPointers(image), ...scanned]
    .filter(({ target }) => code.isOwn(target))
    .sort((a, b) => a.place - b.place);
}

/**
 * Whether the linker will store the pointer in the global offset table, for an instruction such as
 * `mov f@GOTPCREL(%rip), %rax`. The psABI numbers the large code model's types after R_X86_64_GOTOFF64.
 */
export function isMadeByLinker(image: Image, { place }: CodePointer): boolean {
  const type = image.relocations.get(place)?.type;
  return type !== undefined && (GOTPCREL_TYPES.has(type) || (image.elf.relocatable && type > R_X86_64_GOTOFF64));
}
