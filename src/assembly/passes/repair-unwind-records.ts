// Widens the advances of hand-written unwind records, where they are numbers or may no longer fit.
import type { Range } from '../../elf/ranges.js';
import { advancesOf } from '../../elf/unwind-rows.js';
import { readDescriptions, type Description } from '../../elf/unwind.js';
import { longestAfterEdits } from './repair-branches.js';
import { byteOperandsOf } from '../edit/edits.js';
import type { Job } from '../unit/job.js';
import type { StatementRange } from '../text/markers.js';

const ADVANCE_BY_FOUR_BYTES = 4;
const LENGTH_SIZE = 4;

/** GNU as makes the shortest advance that fits of a four-byte one between labels, and will do so again. */
function isShortenedByAssembler({ statementRanges, source }: Job, opcode: number): boolean {
  const {
    statement: { text, id },
    end,
  } = statementRanges.at(opcode)!;
  return (
    opcode === end - 1 &&
    /[\s,](?:0x0?)?4\s*(?:\/\*.*)?$/.test(text) &&
    /^\.(?:long|int|4byte)\s.*-/.test(source.statements[id + 1]?.text ?? '')
  );
}

function widen(job: Job, record: Description): void {
  const { edits, statementRanges, program } = job;
  const end = record.place + LENGTH_SIZE + program.image.numberAt(record.place, LENGTH_SIZE, false)!;
  const canReplace = (range: Range): boolean =>
    statementRanges
      .overlapping(range)
      .every(
        (statementRange) =>
          isWithin(statementRange, range) || edits.isDivisible(statementRange) || byteOperandsOf(statementRange),
      );
  const isWithin = (statementRange: StatementRange, range: Range): boolean =>
    statementRange.start >= range.start && statementRange.end <= range.end;
  for (const { offset, length, from, to, reach } of advancesOf(record)) {
    const start = end - record.instructions.length + offset;
    const range = { start, end: start + length };
    if (isShortenedByAssembler(job, start)) continue;
    const last = statementRanges.at(range.end - 1)!;
    const isNumber =
      edits.isDivisible(last) || byteOperandsOf(last)?.[range.end - 1 - last.start].includes('-') === false;
    const longest = longestAfterEdits(job, { start: from, end: to });
    const isStale = isNumber ? longest > to - from : longest > reach && length <= LENGTH_SIZE;
    if (!isStale || !canReplace(range) || !edits.isBoundary(from) || !edits.isBoundary(to)) continue;
    edits.replace(range, [`.byte ${ADVANCE_BY_FOUR_BYTES}`, `.long ${job.labelAt(to)} - ${job.labelAt(from)}`]);
  }
}

/** Runs once the code's edits are known. What cannot be widened is left for the check to refuse. */
export function widenUnwindAdvances(job: Job): void {
  const { edits, statementRanges, program } = job;
  for (const record of readDescriptions(program.image)) {
    const length = statementRanges.at(record.place);
    // A record can grow only if the assembler works its length out.
    const mayGrow = length?.start === record.place && length.statement.isHandWritten && !edits.isDivisible(length);
    if (mayGrow && record.codeAlignment === 1 && edits.touches(record)) widen(job, record);
  }
}
