// Line tables as .file and .loc directives. The other debug information describes the old code, and is dropped.
import { quoted } from '../assembly/text/strings.js';
import { MalformedFile } from '../elf/bytes.js';
import type { Elf } from '../elf/elf.js';
import { readLineRows, type LineRow } from '../elf/line-tables.js';
import type { Layout } from './layout.js';
import { DESCRIBES_OLD_CODE, type Original } from './input-object.js';
import { Phase } from './lifted-section.js';

/** GNU as cannot write line 0, and the line before would be wrong there. */
const NO_LINE = { file: '<no line>', line: 1, column: 0 };

/** As the lifted object is to have them. */
export function carriedRows(elf: Elf): LineRow[] {
  return readLineRows(elf).map((row) => (row.line === 0 ? { ...row, ...NO_LINE } : row));
}

/** Undefined if they cannot be carried over. */
function rowsOf({ elf, parts }: Original, layout: Layout): LineRow[] | undefined {
  try {
    const rows = carriedRows(elf);
    const isPlaced = ({ section, offset }: LineRow): boolean => {
      const address = parts.get(section)?.region?.start ?? NaN;
      return !!(layout.instructionAt(address + offset) ?? layout.gapAt(address + offset));
    };
    return rows.every(isPlaced) ? rows : undefined;
  } catch (error) {
    if (error instanceof MalformedFile) return undefined;
    throw error;
  }
}

/** Gives the directives that name the files. */
export function liftLines(original: Original, layout: Layout): string[] {
  if (!original.elf.sections.some(({ name }) => DESCRIBES_OLD_CODE.test(name))) return [];
  const rows = rowsOf(original, layout) ?? [];
  const files = new Map<string, number>();
  for (const { section, offset, file, line, column, isStatement } of rows) {
    if (!files.has(file)) files.set(file, files.size + 1);
    // With a view, the row is made at once, and does not wait for an instruction that is written as one.
    const directive = `.loc ${files.get(file)} ${line} ${column} is_stmt ${Number(isStatement)} view -0`;
    original.parts.get(section)!.note(offset, Phase.line, directive);
  }
  original.warnings.push({
    code: 'debug-info-dropped',
    message: `its debug information is dropped${rows.length > 0 ? ', apart from the line tables' : ''}, since the code has moved`,
    location: { file: original.name },
  });
  return Array.from(files, ([file, number]) => `.file ${number} ${quoted(Buffer.from(file))}`);
}
