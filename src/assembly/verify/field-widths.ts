// Does each distance in data still fit its field? The assembler rejects most that do not, but misses two kinds:
//
//     .byte .Lend - .Lstart           # From 120 to 130. A reader that sign-extends it gets -126.
//     .fill 1, 1, .Lend - .Lstart     # This is cut short with no warning.
//
// Sections that are not loaded are checked too.
import type { Image } from '../../elf/image.js';
import type { AddressMap, PreservedRange } from '../edit/address-map.js';
import type { SectionOffset } from '../text/markers.js';
import { narrowFieldsOf } from '../text/narrow-fields.js';
import type { Diagnostics } from '../unit/diagnostics.js';
import { DEPENDS_ON_DISTANCE, wouldChange } from '../unit/refusals.js';
import { describesCode } from '../unit/sections.js';
import type { Unit } from '../unit/unit.js';
import type { TableComparison } from './jump-tables.js';

const TOO_FAR = 'a distance that the fences lengthen no longer fits its field; make the field wider';

const FILL = /^\.(?:fill|skip|space|zero|dcb)/i;
const SIGN_BIT = 0x80;

/** The bytes from this place to the end of its section. */
function bytesFrom({ elf }: Image, { section, offset }: SectionOffset): Buffer {
  return elf.sections[section].bytes.subarray(offset);
}

/** Whether the top bit of a narrow field has changed, where its reader is not known to take it as unsigned. */
function changesSign({ program }: Unit, newImage: Image, tables: TableComparison, data: PreservedRange): boolean {
  const { statementRange: range, moved } = data;
  // An edit splits only plain numbers, which do not change.
  const isSplit = data.end - data.start < range.size;
  const fields = isSplit ? undefined : narrowFieldsOf(range.statement);
  if (!fields || describesCode(newImage.elf.sections[moved.section])) return false;
  const oldBytes = bytesFrom(program.image, range);
  const newBytes = bytesFrom(newImage, moved);
  for (let field = 1; field <= fields.count; field++) {
    const topByte = field * fields.size - 1;
    if (((oldBytes[topByte] ^ newBytes[topByte]) & SIGN_BIT) === 0) continue;
    // A part of an instruction is checked with that instruction.
    const address = range.start + topByte;
    if (program.cfg.covering(address)) continue;
    if (tables.tableExplaining(address)?.signed !== false) return true;
  }
  return false;
}

/** Whether it fills a section that is not loaded with another value. Loaded data is compared in full elsewhere. */
function changesFillValue(
  { program }: Unit,
  newImage: Image,
  { statementRange: range, moved }: PreservedRange,
): boolean {
  const isLoaded = range.start >= 0;
  if (isLoaded || !FILL.test(range.statement.text)) return false;
  const size = Math.min(range.size, moved.size);
  return !bytesFrom(program.image, range).subarray(0, size).equals(bytesFrom(newImage, moved).subarray(0, size));
}

export function checkFieldWidths(
  unit: Unit,
  diagnostics: Diagnostics,
  { preserved, newImage }: AddressMap,
  tables: TableComparison,
): void {
  for (const data of preserved) {
    const { statement, section } = data.statementRange;
    if (statement.kind !== 'data' || section < 0) continue;
    if (changesSign(unit, newImage, tables, data)) diagnostics.refuse(wouldChange(unit, statement, TOO_FAR));
    if (changesFillValue(unit, newImage, data)) diagnostics.refuse(wouldChange(unit, statement, DEPENDS_ON_DISTANCE));
  }
}
