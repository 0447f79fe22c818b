// Is some code aligned? That hints that it is an entry or a slot, and not just the next instruction.
import { emitsBytes } from '../text/statement.js';
import type { Unit } from '../unit/unit.js';

/** Whether alignment comes directly before the address or its labels, even alignment that has no bytes. */
export function followsAlignment({ statementRanges, source: { statements } }: Unit, address: number): boolean {
  let previous = (statementRanges.at(address)?.statement.id ?? 0) - 1;
  while (previous >= 0 && !emitsBytes(statements[previous])) previous--;
  // In a macro or a repetition, what comes before in the object need not come before in the text.
  return statements[previous]?.kind === 'padding' || statementRanges.at(address - 1)?.statement.kind === 'padding';
}
