// Code that may run, and that is not among the bytes of an executable section, which are all that is decoded.
import { readSymbols, SectionFlag, SectionType, SymbolType, type Elf, type ElfSymbol } from '../../elf/elf.js';
import type { Image } from '../../elf/image.js';
import { R_X86_64_IRELATIVE } from '../../elf/relocation-types.js';
import {
  FILE_HEADER_SIZE,
  readLoaderTags,
  readSegments,
  segmentTable,
  SegmentType,
  Tag,
  type Segment,
} from '../../elf/segments.js';
import { isDirect } from '../../binary/decode/form.js';
import type { Program } from '../../binary/program.js';
import type { CoverageGap } from './find-gaps.js';

const MARK_EXECUTABLE = 'put the code in a section with the flags "ax"';

/** What linkers fill gaps with: zeros, NOPs and traps. */
const FILLERS = [0, 0x90, 0xcc];

const CALLED_ARRAYS = [
  [Tag.preinitArray, Tag.preinitArraySize],
  [Tag.initArray, Tag.initArraySize],
  [Tag.finiArray, Tag.finiArraySize],
] as const;

function doubt(reason: string, remedy: string, address?: number): CoverageGap {
  return { cause: 'section', reason, remedy, address };
}

function sectionsWithoutCode({ sections }: Elf): CoverageGap[] {
  return sections.flatMap(({ name, flags, size, bytes }) => {
    if (!(flags & SectionFlag.execute) || size === 0) return [];
    if (flags & SectionFlag.compressed)
      return [doubt(`the executable section '${name}' is compressed`, 'decompress it')];
    if (bytes.length > 0) return [];
    return [doubt(`the file holds no bytes of the executable section '${name}'`, 'audit the file that holds its code')];
  });
}

/** One for each section. A linker script, or a segment that it shares with code, can make any section run. */
function functionsOutsideCode(elf: Elf): CoverageGap[] {
  const { sections } = elf;
  const isFunction = ({ type }: ElfSymbol): boolean =>
    type === SymbolType.function || type === SymbolType.indirectFunction;
  const examples = new Map<number, string>();
  for (const index of sections.keys()) {
    for (const { name, section } of readSymbols(elf, index).filter(isFunction)) {
      if (section === undefined || sections[section].flags & SectionFlag.execute) continue;
      if (!examples.has(section)) examples.set(section, name);
    }
  }
  return Array.from(examples, ([section, name]) =>
    doubt(`function '${name}' is in '${sections[section].name}', which is not executable`, MARK_EXECUTABLE),
  );
}

/** One for each section that is branched into. */
function branchesOutOfCode({ image, routines, functions }: Program): CoverageGap[] {
  const doubts = new Map<string, CoverageGap>();
  for (const { code } of routines.values()) {
    for (const { form, address, reference } of code) {
      if (!isDirect(form) || image.isCode(reference ?? -1)) continue;
      // In an object, only the relocation says which section is meant.
      const symbol = image.relocations.get(address + (form.immediate?.offset ?? 0))?.symbol;
      const section = image.elf.relocatable
        ? image.elf.sections[symbol?.section ?? -1]
        : image.regionAt(reference ?? -1)?.section;
      if (!section || section.flags & SectionFlag.execute || doubts.has(section.name)) continue;
      const reason = `a branch into '${section.name}', which is not executable`;
      doubts.set(section.name, { ...doubt(reason, MARK_EXECUTABLE, address), fn: functions.at(address) });
    }
  }
  return [...doubts.values()];
}

/** The addresses in the arrays of constructors and destructors. 0 and -1 mark their ends. */
function arrayEntries(image: Image): number[] {
  const tags = readLoaderTags(image.elf);
  const entries: number[] = [];
  for (const [tag, sizeTag] of CALLED_ARRAYS) {
    const start = tags.get(tag) ?? 0;
    const end = Math.min(start + (tags.get(sizeTag) ?? 0), image.regionAt(start)?.end ?? 0);
    for (let place = start; place < end; place += 8) entries.push(image.numberAt(place, 8, false) ?? 0);
  }
  return entries;
}

function entriesOutsideCode(image: Image): CoverageGap[] {
  if (image.elf.relocatable) return [];
  const resolvers = [...image.relocations.values()].filter(({ type }) => type === R_X86_64_IRELATIVE);
  const kinds: [string, number[]][] = [
    ['the entry point', [image.elf.entry]],
    ['DT_INIT or DT_FINI', image.loaderCalls],
    ['a constructor or destructor', arrayEntries(image)],
    ["an indirect function's resolver", resolvers.map(({ target }) => target)],
  ];
  return kinds.flatMap(([what, addresses]) => {
    const outside = addresses.find((address) => address > 0 && !image.isCode(address));
    return outside === undefined ? [] : [doubt(`${what} is in no executable section`, MARK_EXECUTABLE, outside)];
  });
}

/** The address of the first byte of the segment that is neither a header, nor filler, nor where a section says. */
function firstStrayByte(elf: Elf, segment: Segment): number | undefined {
  const mapped = elf.sections.filter(
    ({ type, flags, address, offset }) =>
      type !== SectionType.nobits && flags & SectionFlag.alloc && address - offset === segment.address - segment.offset,
  );
  const known = [{ offset: 0, size: FILE_HEADER_SIZE }, segmentTable(elf), ...mapped];
  const end = segment.offset + segment.bytes.length;
  let next = segment.offset;
  for (const { offset, size } of [...known, { offset: end, size: 0 }].sort((a, b) => a.offset - b.offset)) {
    const stray = elf.bytes.subarray(next, Math.min(offset, end)).findIndex((byte) => !FILLERS.includes(byte));
    if (stray >= 0) return segment.address + next + stray - segment.offset;
    next = Math.max(next, offset + size);
  }
  return undefined;
}

function bytesOutsideSections(elf: Elf): CoverageGap[] {
  const reason = 'an executable segment holds bytes that no section covers';
  return readSegments(elf)
    .filter(({ type, executable }) => type === SegmentType.load && executable)
    .flatMap((segment) => firstStrayByte(elf, segment) ?? [])
    .map((address) => doubt(reason, 'audit the file as the linker wrote it', address));
}

export function unreadSections(program: Program): CoverageGap[] {
  const { image } = program;
  return [
    ...sectionsWithoutCode(image.elf),
    ...functionsOutsideCode(image.elf),
    ...branchesOutOfCode(program),
    ...entriesOutsideCode(image),
    ...bytesOutsideSections(image.elf),
  ];
}
