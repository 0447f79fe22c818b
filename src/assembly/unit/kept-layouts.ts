// How a file of assembly stands to the rule on moving code, which binary/layout/layout-freedom.ts states.
//
// Text whose sections may all be laid out freely is edited in place. Any other is assembled as it is, and hardened as an
// object. That comes back here as lifted text, in which the old layout is spelt out and only the moved code is edited.
import { analyseLayout, type LayoutFreedom } from '../../binary/layout/layout-freedom.js';
import type { Table } from '../../binary/recovery/jump-tables.js';
import type { Range } from '../../elf/ranges.js';
import type { Unit } from './unit.js';

/** Whether a table of offsets is hand-written as numbers. Its first entry that is not 0 decides. */
function isWrittenAsNumbers(unit: Unit, { start, size }: Table): boolean {
  let place = start;
  while (unit.program.image.numberAt(place, size, false) === 0) place += size;
  const range = unit.statementRanges.at(place);
  return range?.statement.isHandWritten === true && unit.isLiteralData(range);
}

/** The runs of data statements among the code that are not seen to run. Padding ends a run, since its size may change. */
function dataAmongCode({ program: { image, cfg, mayBeData }, statementRanges }: Unit): Range[] {
  const runs: { start: number; end: number }[] = [];
  for (const { statement, start, end } of statementRanges.byAddress) {
    if (statement.kind !== 'data' || !image.isCode(start)) continue;
    if (cfg.covering(start) && !mayBeData.has(start)) continue;
    if (runs.at(-1)?.end === start) runs.at(-1)!.end = end;
    else runs.push({ start, end });
  }
  return runs;
}

/** Runs the analysis with what the text adds to the machine code. */
export function analyseTextLayout(unit: Unit): LayoutFreedom {
  return analyseLayout(unit.program, {
    data: dataAmongCode(unit),
    isExcluded: (address) => unit.isExcluded(address),
    text: {
      isHandWritten: (address) => unit.statementRanges.at(address)?.statement.isHandWritten === true,
      isLiteral: (table) => isWrittenAsNumbers(unit, table),
    },
  });
}
