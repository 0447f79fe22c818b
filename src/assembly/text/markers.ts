// Has the assembler say where each statement went. A marker is a label before the statement, and a record of that
// label's address in a section of its own:
//
//     7550000: .pushsection .mirfence.marks, ""; .long ID, TAG; .quad 7550000b; .popsection; movq (%rdi), %rax
//
// The assembler adds a record each time that it assembles the statement, so macros, repetitions and conditions need no
// understanding here. Markers change no loaded byte. This file makes their text, and reads their records back.
import { Cursor } from '../../elf/bytes.js';
import { readSymbols, type Elf } from '../../elf/elf.js';
import type { Image } from '../../elf/image.js';
import type { Range } from '../../elf/ranges.js';
import { readRelocations } from '../../elf/relocations.js';
import { narrowFieldsOf } from './narrow-fields.js';
import type { Source } from './source.js';
import type { Statement } from './statement.js';

export const MARKERS_SECTION = '.mirfence.marks';

/** A record has the statement's id and the tag, in four bytes each, and then the address, in eight. */
const RECORD_SIZE = 16;

/** What a marker stands before. The chunks of an edited statement have the tags 1, 2, 3 and so on. */
export const Tag = {
  /** The statement itself. */
  start: 0,
  /** Text that an edit puts between two statements. */
  between: 0xfffffffe,
  /** Whatever follows the statement, where that may be a compiler's data, which has no markers. */
  end: 0xffffffff,
} as const;

/** A place in an object, which exists in sections that are not loaded too. */
export interface SectionOffset {
  /** The section's index, or -1 for a place in no section, as after `.struct`. */
  readonly section: number;
  readonly offset: number;
}

/** Some bytes of an object. Their addresses, `start` and `end`, are NaN in a section that is not loaded or is empty. */
export interface Extent extends Range, SectionOffset {
  readonly size: number;
}

/** The bytes from one marker to the next in its section. */
export interface MarkedRange extends Extent {
  readonly statement: Statement;
  readonly tag: number;
}

/** Numeric labels are taken from here up. Text that was hardened before has some of them already. */
const FIRST_LABEL_NUMBER = 7550000;
const OWN_NUMERIC_LABEL = /^755\d{4}\s*:/;

/** A number from which on the source defines no numeric label of ours. */
export function freeLabelNumber({ statements }: Source): number {
  let free = FIRST_LABEL_NUMBER;
  for (const { kind, text } of statements)
    if (kind === 'label' && OWN_NUMERIC_LABEL.test(text)) free = Math.max(free, parseInt(text, 10) + 1);
  return free;
}

/** The text of a marker. Its label is numeric, since only such a label may be defined many times. */
export function marker(label: number, { id }: Statement, tag: number): string {
  return `${label}: .pushsection ${MARKERS_SECTION}, ""; .long ${id}, ${tag}; .quad ${label}b; .popsection`;
}

/** Whether a statement's address is needed. Markers slow the assembler, so most of a compiler's data has none. */
export function needsMarker(statement: Statement): boolean {
  switch (statement.kind) {
    case 'instruction':
      return true;
    case 'data':
      return statement.mayBeCode || narrowFieldsOf(statement) !== undefined;
    case 'padding':
      return statement.mayBeCode;
    case 'label':
      return statement.isLocatedLabel;
    // These emit nothing, but only a marker shows whether, and in what order, they were assembled.
    case 'frame':
    case 'syntax':
      return statement.isHandWritten;
    case 'other':
      return false;
  }
}

const NO_SECTION: SectionOffset = { section: -1, offset: 0 };

/** Where the label of each record is. In an object, the relocation of the record's address says so. */
function labelPlaces(elf: Elf, markersSection: number): SectionOffset[] {
  const count = Math.floor(elf.sections[markersSection].size / RECORD_SIZE);
  const places = new Array<SectionOffset>(count).fill(NO_SECTION);
  const relocations = elf.sections.find(({ info, name }) => info === markersSection && name.endsWith(MARKERS_SECTION));
  if (!relocations) return places;
  const symbols = readSymbols(elf, relocations.link);
  for (const { offset, symbol, addend } of readRelocations(relocations)) {
    const { section = NO_SECTION.section, value } = symbols[symbol];
    places[Math.floor(offset / RECORD_SIZE)] = { section, offset: value + addend };
  }
  return places;
}

/** Reads the records of `image`, which is `source` assembled with markers. They come in the order of assembling. */
export function readMarkedRanges(image: Image, { statements }: Source): MarkedRange[] {
  const { sections } = image.elf;
  const markersSection = sections.findIndex(({ name }) => name === MARKERS_SECTION);
  if (markersSection < 0) return [];
  const places = labelPlaces(image.elf, markersSection);
  const records = new Cursor(sections[markersSection].bytes, 0, 'the marks');
  const ranges = places.map(({ section, offset }, index) => {
    records.offset = index * RECORD_SIZE;
    const statement = statements[records.unsigned(4)];
    const tag = records.unsigned(4);
    const start = (image.regionOfSection.get(section)?.start ?? NaN) + offset;
    return { statement, tag, start, end: start, section, offset, size: 0 };
  });

  // Each range lasts to the next marker in its section, or else to the section's end.
  const byPlace = ranges
    .filter(({ section }) => section >= 0)
    .sort((a, b) => a.section - b.section || a.offset - b.offset);
  for (const [index, range] of byPlace.entries()) {
    const next = byPlace[index + 1];
    const endOffset = next?.section === range.section ? next.offset : sections[range.section].size;
    range.size = endOffset - range.offset;
    range.end = range.start + range.size;
  }
  return ranges;
}
