// Lifts the line tables to `.file` and `.loc` directives. All other debug information describes the old code, and is
// dropped.
//
//     .file 1 "crc.c"
//     .loc 1 12 5 is_stmt 1 view -0
import { quoted } from '../assembly/text/strings.js';
import { MalformedFile } from '../elf/bytes.js';
import type { Elf } from '../elf/elf.js';
import { readLineRows, type LineRow } from '../elf/line-tables.js';
import type { InputObject } from './input-object.js';
import { isDebugSection } from './kept-sections.js';
import type { Layout } from './layout.js';
import { Order } from './lifted-section.js';

/** Line 0 marks code that has no source line. GNU as cannot write it, and would give that code the line before. */
const NO_LINE = { file: '<no line>', line: 1, column: 0 };

/** Reads the rows of an object's line tables, in the form in which the lifted object is to have them. */
export function liftedRowsOf(elf: Elf): LineRow[] {
  return readLineRows(elf).map((row) => (row.line === 0 ? { ...row, ...NO_LINE } : row));
}

/**
 * Returns the rows to lift: all of them, or none if the tables cannot be read or any row is where no directive can go.
 */
function rowsToLift({ elf, sections }: InputObject, layout: Layout): LineRow[] {
  const canTakeDirective = ({ section: index, offset }: LineRow): boolean => {
    const section = sections.get(index);
    if (!section?.region) return false;
    const address = section.addressOf(offset);
    return layout.instructionAt(address) !== undefined || layout.gapAt(address) !== undefined;
  };
  try {
    const rows = liftedRowsOf(elf);
    return rows.every(canTakeDirective) ? rows : [];
  } catch (error) {
    if (error instanceof MalformedFile) return [];
    throw error;
  }
}

/**
 * Inserts a `.loc` for each row, warns of what is dropped, and returns the `.file` directives that the rows refer to.
 */
export function liftLines(object: InputObject, layout: Layout): string[] {
  if (!object.elf.sections.some(isDebugSection)) return [];
  const rows = rowsToLift(object, layout);
  const fileNumbers = new Map<string, number>();
  for (const { section, offset, file, line, column, isStatement } of rows) {
    if (!fileNumbers.has(file)) fileNumbers.set(file, fileNumbers.size + 1);
    // Without a view, GNU as would hold the row back until the next instruction that is written by name.
    const directive = `.loc ${fileNumbers.get(file)} ${line} ${column} is_stmt ${Number(isStatement)} view -0`;
    object.sections.get(section)!.insert(offset, Order.beforeBytes, directive);
  }
  object.warnings.push({
    code: 'debug-info-dropped',
    message: `its debug information is dropped${rows.length > 0 ? ', apart from the line tables' : ''}, since the code has moved`,
    location: { file: object.name },
  });
  return Array.from(fileNumbers, ([file, number]) => `.file ${number} ${quoted(Buffer.from(file))}`);
}
