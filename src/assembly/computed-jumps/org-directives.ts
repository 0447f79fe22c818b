// Removes the `.org` directives that lay out the slots of a translated jump:
//
//     .org slots + 16         # Once the slot before it has fences, this would have to move backwards.
//
// Among code, such a directive only pads to where a slot was, and the jump's table makes that needless. One that
// lays out data stays.
import type { Edits } from '../edit/edits.js';
import type { StatementRange } from '../text/statement-ranges.js';
import { directiveOf } from '../text/statement.js';
import type { Unit } from '../unit/unit.js';
import { isPadding } from './slot-table.js';

/** Whether the nearest thing on one side of the range, other than padding, is data that is not run. */
function hasDataOn(side: 'before' | 'after', unit: Unit, range: StatementRange): boolean {
  const neighbourOf = ({ start, end }: StatementRange): StatementRange | undefined =>
    unit.statementRanges.at(side === 'before' ? start - 1 : end);
  let neighbour = neighbourOf(range);
  while (neighbour && isPadding(unit, neighbour)) neighbour = neighbourOf(neighbour);
  return neighbour?.statement.kind === 'data' && !unit.program.cfg.covering(neighbour.start);
}

/** Whether the bytes that an `.org` fills are referred to as data, or lie beside some. */
function laysOutData(unit: Unit, org: StatementRange): boolean {
  const { references, cfg } = unit.program;
  const isRead = references.within(org).some((address) => !cfg.has(address));
  return isRead || hasDataOn('before', unit, org) || hasDataOn('after', unit, org);
}

/** Removes those that lie between the jump's `base` and the end of its function. */
export function removeOrgDirectives(unit: Unit, edits: Edits, base: number): void {
  const { end } = unit.program.functions.at(base)!.ranges[0];
  for (const range of unit.statementRanges.all) {
    const isAmongSlots = range.start >= base && range.start < end && !unit.isExcluded(range.start);
    if (isAmongSlots && directiveOf(range.statement.text) === '.org' && !laysOutData(unit, range)) edits.remove(range);
  }
}
