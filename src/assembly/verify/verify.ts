// Is the edited code the original plus its insertions? Every instruction and every byte of data must still be there,
// and every reference must lead to what it led to. The checks compare the two objects, and trust no edit to have done
// what it was meant to. Whatever fails one is refused.
import { Disassembly } from '../../binary/module/disassembly.js';
import type { AddressMap } from '../edit/address-map.js';
import type { ReadonlyEdits } from '../edit/edits.js';
import type { Diagnostics } from '../unit/diagnostics.js';
import { DEPENDS_ON_DISTANCE, wouldChange } from '../unit/refusals.js';
import type { Unit } from '../unit/unit.js';
import { unknownFormsIn } from '../unit/unknown-instructions.js';
import { ContentComparison } from './contents.js';
import { checkExcludedRanges } from './excluded-ranges.js';
import { checkFieldWidths } from './field-widths.js';
import { checkJumpTables, TableComparison } from './jump-tables.js';
import { checkSymbols } from './symbols.js';
import { checkUnwindTables, refuseEscapedAdvances } from './unwinding.js';

export function verifyEdits(unit: Unit, edits: ReadonlyEdits, diagnostics: Diagnostics, addressMap: AddressMap): void {
  const { program, source } = unit;
  const { newImage } = addressMap;
  const newCode = new Disassembly(newImage, program.code.decoder, unknownFormsIn(newImage, source));
  const tables = new TableComparison(program, addressMap);
  const contents = new ContentComparison(unit, addressMap, newCode, tables, !edits.isEmpty);

  checkJumpTables(unit, diagnostics, addressMap, tables);
  checkFieldWidths(unit, diagnostics, addressMap, tables);
  if (!edits.isEmpty) refuseEscapedAdvances(unit, diagnostics);
  diagnostics.attempt(() => checkUnwindTables(unit, diagnostics, addressMap));

  for (const preserved of addressMap.preserved) {
    const cause = contents.changeIn(preserved);
    if (cause !== undefined) diagnostics.refuse(wouldChange(unit, preserved.statementRange.statement, cause));
  }
  checkExcludedRanges(unit, diagnostics, addressMap);
  for (const branch of addressMap.replaced) {
    if (!contents.keepsReference(branch))
      diagnostics.refuse(wouldChange(unit, branch.replacement.statement, DEPENDS_ON_DISTANCE));
  }
  checkSymbols(unit, diagnostics, addressMap);
}
