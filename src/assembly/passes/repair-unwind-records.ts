// Repairs the unwind records that are written out as data in `.eh_frame`. Such a record steps through its function by
// advances. Where an advance is a number that the edits make wrong, or may no longer fit its field, it is widened:
//
//     .byte 0x40 + 4          becomes     .byte 4                 # DW_CFA_advance_loc4
//                                         .long .Lto - .Lfrom
//
// It runs once the edits of the code are known. What it cannot widen is left for the verifier to refuse.
import type { Range } from '../../elf/ranges.js';
import { advancesOf, type Advance } from '../../elf/unwind-rows.js';
import { readDescriptions, type Description } from '../../elf/unwind.js';
import type { Edits, ReadonlyEdits } from '../edit/edits.js';
import { byteOperandsOf } from '../text/statement-ranges.js';
import type { Unit } from '../unit/unit.js';
import { maxSizeAfterEdits } from './size-bound.js';

const DW_CFA_ADVANCE_LOC4 = 4;
/** The length of that instruction: its opcode, and four bytes. */
const WIDEST_ADVANCE = 5;
/** A record opens with its length, which does not count this field. */
const LENGTH_FIELD_SIZE = 4;

/** A statement whose last operand is 4, and one that is a four-byte difference. */
const ENDS_IN_FOUR = /[\s,](?:0x0?)?4\s*(?:\/\*.*)?$/;
const WIDE_DIFFERENCE = /^\.(?:long|int|4byte)\s.*-/;

/**
 * Whether the advance whose opcode is at this address is written in the wide form above. GNU as shortens that to the
 * narrowest that fits, so it may look narrow in the object, but the assembler will size it again.
 */
function isWrittenWide({ statementRanges, source }: Unit, opcodeAddress: number): boolean {
  const { statement, end } = statementRanges.at(opcodeAddress)!;
  const nextText = source.statements[statement.id + 1]?.text ?? '';
  return opcodeAddress === end - 1 && ENDS_IN_FOUR.test(statement.text) && WIDE_DIFFERENCE.test(nextText);
}

/** Whether this byte is written as a number, and not as a difference of labels. */
function isWrittenAsNumber(unit: Unit, address: number): boolean {
  const range = unit.statementRanges.at(address)!;
  if (unit.isLiteralData(range)) return true;
  const operand = byteOperandsOf(range)?.[address - range.start];
  return operand !== undefined && !operand.includes('-');
}

/** Whether the edits may make an advance wrong. `bytes` is where it lies in the record. */
function mayBreak(unit: Unit, edits: ReadonlyEdits, { from, to, reach, length }: Advance, bytes: Range): boolean {
  const maxDistance = maxSizeAfterEdits(unit, edits, { start: from, end: to });
  if (isWrittenAsNumber(unit, bytes.end - 1)) return maxDistance > to - from;
  return maxDistance > reach && length < WIDEST_ADVANCE;
}

/** Whether these bytes can be taken out of the text: each of their statements lies within them, or can be split. */
function canReplaceBytes(unit: Unit, bytes: Range): boolean {
  return unit.statementRanges.overlapping(bytes).every((range) => {
    const isWithin = range.start >= bytes.start && range.end <= bytes.end;
    return isWithin || unit.isLiteralData(range) || byteOperandsOf(range) !== undefined;
  });
}

function widenAdvancesOf(unit: Unit, edits: Edits, record: Description): void {
  // The call frame instructions are the last part of the record.
  const recordLength = unit.program.image.numberAt(record.place, LENGTH_FIELD_SIZE, false)!;
  const instructionsStart = record.place + LENGTH_FIELD_SIZE + recordLength - record.instructions.length;
  for (const advance of advancesOf(record)) {
    const { offset, length, from, to } = advance;
    const bytes = { start: instructionsStart + offset, end: instructionsStart + offset + length };
    if (isWrittenWide(unit, bytes.start) || !mayBreak(unit, edits, advance, bytes)) continue;
    if (!canReplaceBytes(unit, bytes) || !unit.canInsertAt(from) || !unit.canInsertAt(to)) continue;
    edits.replace(bytes, [`.byte ${DW_CFA_ADVANCE_LOC4}`, `.long ${edits.labelAt(to)} - ${edits.labelAt(from)}`]);
  }
}

export function repairUnwindRecords(unit: Unit, edits: Edits): void {
  for (const record of readDescriptions(unit.program.image)) {
    const lengthField = unit.statementRanges.at(record.place);
    const isHandWritten = lengthField?.start === record.place && lengthField.statement.isHandWritten;
    // A record can grow only if the assembler works its length out.
    const canGrow = isHandWritten && !unit.isLiteralData(lengthField);
    const advancesByBytes = record.codeAlignment === 1;
    if (canGrow && advancesByBytes && edits.touches(record)) widenAdvancesOf(unit, edits, record);
  }
}
