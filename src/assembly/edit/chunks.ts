// Applies the edits of one statement range. The result is a list of chunks, each of which is either some of the
// original bytes or new text. A fence inside `.byte 0x48, 0x8b, 0x07, 0x48, 0x8b, 0x00` gives three:
//
//     .byte 0x48,0x8b,0x07
//     lfence
//     .byte 0x48,0x8b,0x00
import type { Range } from '../../elf/ranges.js';
import type { Instruction } from '../../binary/module/instruction.js';
import { byteOperandsOf, type StatementRange } from '../text/statement-ranges.js';
import type { Unit } from '../unit/unit.js';

/** The order of the things that are inserted at one address. */
export const Order = {
  /** Text that belongs to the end of the instruction before. */
  afterPrevious: 0,
  /** A label, which precedes the fence so that a branch to it passes the fence too. */
  label: 1,
  fence: 2,
  /** A label that is meant to skip the fence. */
  afterFence: 3,
  rewrite: 4,
} as const;
export type Order = (typeof Order)[keyof typeof Order];

/** Puts `lines` at `address`, in place of the `removed` bytes that start there. */
export interface Edit {
  readonly address: number;
  readonly order: Order;
  readonly lines: readonly string[];
  readonly removed: number;
  /** A branch whose target the lines must still name, which the verifier checks. */
  readonly replaces?: Instruction;
}

export type Chunk =
  | { readonly kind: 'original'; readonly lines: readonly string[]; readonly bytes: Range }
  | { readonly kind: 'new'; readonly lines: readonly string[]; readonly edit: Edit };

/** The text that gives these bytes of the range again. */
function textOfBytes(unit: Unit, range: StatementRange, { start, end }: Range): string {
  if (start === range.start && end === range.end) return range.statement.text;
  // Operands that name labels are copied as text, so that the assembler works them out again.
  const written = unit.isLiteralData(range) ? undefined : byteOperandsOf(range);
  if (written) return `.byte ${written.slice(start - range.start, end - range.start).join()}`;
  const values = unit.program.image.bytesIn({ start, end });
  return `.byte ${Array.from(values, (byte) => `0x${byte.toString(16).padStart(2, '0')}`).join()}`;
}

/** What the range becomes. `edits` all lie in it, and may come in any order. */
export function applyEdits(unit: Unit, range: StatementRange, edits: readonly Edit[]): Chunk[] {
  const chunks: Chunk[] = [];
  const copy = (bytes: Range): void => {
    if (bytes.start >= bytes.end) return;
    chunks.push({ kind: 'original', lines: [textOfBytes(unit, range, bytes)], bytes });
  };
  let position = range.start;
  for (const edit of edits.toSorted((a, b) => a.address - b.address || a.order - b.order)) {
    copy({ start: position, end: edit.address });
    chunks.push({ kind: 'new', lines: edit.lines, edit });
    position = edit.address + edit.removed;
  }
  copy({ start: position, end: range.end });
  return chunks;
}
