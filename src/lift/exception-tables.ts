// The table of a function's call sites and landing pads, with its distances written between labels.
import { Cursor } from '../elf/bytes.js';
import { OMITTED, readValue, type Description } from '../elf/unwind.js';
import type { Original } from './input-object.js';
import { Phase, type Part } from './lifted-section.js';

const [LEB128, FOUR_BYTES] = [1, 3];

/** A number may be padded to align what follows, and then keeps at least its length. */
function leb128Lines(expression: string, value: number, size: number): string[] {
  if (size === 1 || value >= 128 ** (size - 1)) return [`.uleb128 ${expression}`];
  const groups = Array.from({ length: size - 1 }, (_, index) => `.byte (((${expression})>>${7 * index})&127)|128`);
  return [...groups, `.uleb128 (${expression})>>${7 * groups.length}`];
}

class TableLifter {
  private readonly at: Cursor;

  constructor(
    private readonly original: Original,
    private readonly part: Part,
    private readonly record: Description,
  ) {
    this.at = new Cursor(part.section.bytes, record.table - part.region!.start, 'an exception table');
  }

  /** Reads a number, and has it written as the expression that `spell` gives. */
  private field(encoding: number, spell: (value: number) => string): number {
    const { at, part } = this;
    const { offset } = at;
    const value = readValue(at, encoding);
    if (value === 0) return value;
    const size = at.offset - offset;
    const lines = encoding === LEB128 ? leb128Lines(spell(value), value, size) : [`.long ${spell(value)}`];
    if (part.fields.has(offset)) this.original.refuseAt(this.record.start, 'it shares its exception table');
    part.fields.set(offset, { size, lines });
    return value;
  }

  /** A length within the table, from the end of its own field. */
  private length(): number {
    const { at, part } = this;
    return this.field(LEB128, (value) => `${part.label(at.offset + value)}-${part.label(at.offset)}`);
  }

  private inCode(distance: number, phase: Phase): string {
    const code = this.original.partAt(this.record.start)!;
    return code.label(this.record.start - code.region!.start + distance, phase);
  }

  /** Gives whether its form is known. */
  lift(): boolean {
    const { at } = this;
    if (at.unsigned(1) !== OMITTED) return false;
    if (at.unsigned(1) !== OMITTED) this.length();
    const encoding = at.unsigned(1);
    const length = this.length();
    if (encoding !== LEB128 && encoding !== FOUR_BYTES) return length === 0;
    const fromStart = (phase: Phase) => (value: number) =>
      `${this.inCode(value, phase)}-${this.inCode(0, Phase.entry)}`;
    const end = at.offset + length;
    for (; at.offset < end; at.leb128()) {
      const start = this.field(encoding, fromStart(Phase.entry));
      this.field(encoding, (size) => `${this.inCode(start + size, Phase.close)}-${this.inCode(start, Phase.entry)}`);
      this.field(encoding, fromStart(Phase.entry));
    }
    return at.offset === end;
  }
}

/** Gives the table's label. */
export function liftExceptionTable(original: Original, record: Description): string {
  const part = original.partAt(record.table);
  if (!part || part.isCode || !new TableLifter(original, part, record).lift()) {
    original.refuseAt(record.start, 'its exception table is damaged, or of a form that is not supported');
    return '0';
  }
  part.isElastic = true;
  return part.label(record.table - part.region!.start);
}
