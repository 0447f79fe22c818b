// Has the assembler say where each statement went. A mark before a statement adds a record to a section of its own,
// once for each time that the statement is assembled, so macros and conditions need no understanding here.
import { Cursor } from '../../elf/bytes.js';
import { readSymbols } from '../../elf/elf.js';
import type { Image } from '../../elf/image.js';
import { firstAtLeast, rangeAt, type Range } from '../../elf/ranges.js';
import { readRelocations } from '../../elf/relocations.js';
import type { Statements } from '../../binary/recovery/discovery.js';
import type { Source, Statement } from './source.js';

export const MARKERS_SECTION = '.mirfence.marks';

const RECORD_SIZE = 16;

/** The bytes from one mark to the next in its section. */
export interface Span {
  readonly statement: Statement;
  /** 0 where the statement starts; otherwise what the writer of the mark made it. */
  readonly tag: number;
  /** NaN in a section that is not loaded, or has no bytes. */
  readonly start: number;
  end: number;
  /** The same bytes in any section, which is given by its index; -1 if they are in none. */
  readonly section: number;
  readonly offset: number;
  size: number;
}

/** What one assembling of a statement gave. */
export interface StatementRange extends Range, Readonly<Pick<Span, 'section' | 'offset' | 'size'>> {
  readonly statement: Statement;
  /** How many times the statement had been assembled before. */
  readonly instance: number;
}

/** Ends the span of data that a compiler's own, unmarked data may follow. */
export const END_TAG = 0xffffffff;

/** The first of some numbers that the source does not use for labels. */
export function freeLabelNumber({ statements }: Source): number {
  const numbers = statements.flatMap(({ kind, text }) =>
    kind === 'label' && /^755\d{4}\s*:/.test(text) ? [parseInt(text, 10)] : [],
  );
  return numbers.reduce((free, number) => Math.max(free, number + 1), 7550000);
}

export function marker(label: number, { id }: Statement, tag: number): string {
  return `${label}: .pushsection ${MARKERS_SECTION}, ""; .long ${id}, ${tag}; .quad ${label}b; .popsection`;
}

const NARROW_DATA = /^\.(?:(byte|dc\.b)|short|hword|word|value|2byte|dc(?:\.w)?)\s/i;

/** A minus between two things that are not plainly numbers. */
const DIFFERENCE = /(?:[a-z_.$"\\][\w.$"]*|\d+[bf]|\))\s*-[\s(]*(?:[a-z_.$"\\]|\d+[bf]\b)/i;

/** Of a statement that may put a distance in fields of one byte or two. A hand may hide one in a symbol. */
export function narrowFieldsOf({ kind, text, isHandWritten }: Statement): { size: number; count: number } | undefined {
  const found = kind === 'data' && (isHandWritten || text.includes('-')) ? NARROW_DATA.exec(text) : null;
  if (!found || !(isHandWritten || DIFFERENCE.test(text.slice(found[0].length)))) return undefined;
  return { size: found[1] ? 1 : 2, count: text.replace(/"[^"]*"|'./g, '').split(',').length };
}

export function hasMarker(statement: Statement): boolean {
  const { kind, isHandWritten, mayBeCode } = statement;
  if (kind === 'label') return statement.isLandmark;
  if (kind === 'frame' || kind === 'syntax') return isHandWritten;
  return (
    kind === 'instruction' || ((kind === 'data' || kind === 'padding') && mayBeCode) || !!narrowFieldsOf(statement)
  );
}

/** In the order of assembling. */
export function readSpans(image: Image, { statements }: Source): Span[] {
  const { sections } = image.elf;
  const index = sections.findIndex(({ name }) => name === MARKERS_SECTION);
  if (index < 0) return [];
  const table = sections.find((section) => section.info === index && section.name.endsWith(MARKERS_SECTION));
  const symbols = table ? readSymbols(image.elf, table.link) : [];
  const places = new Array<[section: number, offset: number]>(Math.floor(sections[index].size / RECORD_SIZE)).fill([
    -1, 0,
  ]);
  for (const { offset, symbol, addend } of table ? readRelocations(table) : []) {
    const { section = -1, value } = symbols[symbol];
    places[Math.floor(offset / RECORD_SIZE)] = [section, value + addend];
  }
  const at = new Cursor(sections[index].bytes, 0, 'the marks');
  const spans = places.map(([section, offset], record): Span => {
    at.offset = record * RECORD_SIZE;
    const start = (image.regionOfSection.get(section)?.start ?? NaN) + offset;
    return { statement: statements[at.unsigned(4)], tag: at.unsigned(4), start, end: start, section, offset, size: 0 };
  });
  const placed = spans
    .filter(({ section }) => section >= 0)
    .sort((a, b) => a.section - b.section || a.offset - b.offset);
  for (const [position, span] of placed.entries()) {
    const next = placed[position + 1];
    span.size = (next?.section === span.section ? next.offset : sections[span.section].size) - span.offset;
    span.end = span.start + span.size;
  }
  return spans;
}

export class StatementRanges {
  /** In the order of assembling. */
  readonly all: StatementRange[] = [];
  /** By statement. */
  readonly counts: Uint32Array;
  private readonly byAddress: StatementRange[];

  constructor(
    image: Image,
    private readonly source: Source,
  ) {
    this.counts = new Uint32Array(source.statements.length);
    for (const { statement, tag, start, end, section, offset, size } of readSpans(image, source)) {
      if (tag === 0)
        this.all.push({ statement, start, end, section, offset, size, instance: this.counts[statement.id]++ });
    }
    this.byAddress = this.all.filter(({ start, end }) => end > start).sort((a, b) => a.start - b.start);
  }

  /** What the recovery of control flow can learn from the text. */
  get statements(): Statements {
    return {
      instructions: this.byAddress.filter(({ statement }) => statement.kind === 'instruction'),
      isLifted: this.source.options.isLifted === true,
      isWrittenAsData: (address) => this.at(address)?.statement.kind === 'data',
    };
  }

  at(address: number): StatementRange | undefined {
    return rangeAt(this.byAddress, address);
  }

  /** Those that hold a byte of the range. */
  overlapping({ start, end }: Range): StatementRange[] {
    const index = (address: number): number =>
      firstAtLeast(this.byAddress, (statementRange) => statementRange.start, address);
    return this.byAddress.slice(index(this.at(start)?.start ?? start), index(end));
  }
}
