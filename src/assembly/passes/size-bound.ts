// How large can some code be once it is edited? The repairs need to know before the edited text is assembled. The
// answer is an estimate from above: a repair that was not needed does no harm, and the verifier catches a missed one.
import type { Range } from '../../elf/ranges.js';
import { isDirect } from '../../binary/decode/form.js';
import { FENCE_SIZE, type ReadonlyEdits } from '../edit/edits.js';
import type { StatementRange } from '../text/statement-ranges.js';
import type { Unit } from '../unit/unit.js';

/** What is allowed, in bytes, for each added line other than a fence, and for the growth of a direct branch. */
const LONGEST_LINE = 9;

/** The most that a statement range can grow by. */
function growthOf({ program }: Unit, edits: ReadonlyEdits, range: StatementRange): number {
  const newChunks = (edits.chunksOf(range) ?? []).filter(({ kind }) => kind === 'new');
  const addedLines = [...newChunks.flatMap(({ lines }) => lines), ...(edits.afterRange.get(range) ?? [])];
  // A branch needs no edit to grow: the assembler widens it if its target moves out of reach.
  let growth = isDirect(program.code.at(range.start).form) ? LONGEST_LINE : 0;
  for (const line of addedLines) growth += line === 'lfence' ? FENCE_SIZE : LONGEST_LINE;
  return growth;
}

/** The bound for these bytes of the original. It is infinite if they hold any alignment, even one that is empty. */
export function maxSizeAfterEdits(unit: Unit, edits: ReadonlyEdits, code: Range): number {
  const ranges = unit.statementRanges.overlapping(code);
  let size = code.end - code.start;
  for (const range of ranges) size += growthOf(unit, edits, range);

  // Empty alignment has no range that overlaps the code, so the text between the first and the last is searched too.
  const between = unit.source.statements.slice(ranges[0]?.statement.id ?? 0, ranges.at(-1)?.statement.id ?? 0);
  const statements = [...between, ...ranges.map(({ statement }) => statement)];
  return statements.some(({ kind }) => kind === 'padding') ? Infinity : size;
}
