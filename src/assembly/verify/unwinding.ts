// Does hand-written unwind information still describe the same instructions?
//
// The assembler works out what `.cfi_` directives describe. It cannot do so for a record or an exception table that is
// written as data, or for an advance that is hidden in raw bytes:
//
//     .cfi_escape 0x44        # DW_CFA_advance_loc 4
import type { Image } from '../../elf/image.js';
import { advancesOf, hasAdvance } from '../../elf/unwind-rows.js';
import { readDescriptions, readFrames, type Description } from '../../elf/unwind.js';
import type { AddressMap } from '../edit/address-map.js';
import type { Diagnostics } from '../unit/diagnostics.js';
import { wouldChange } from '../unit/refusals.js';
import type { Unit } from '../unit/unit.js';

const STALE_DISTANCE =
  'an unwind record has a distance that is a number, or that no longer fits its field; ' +
  'use .cfi directives, or differences of labels in wider fields';

const EXCEPTION_TABLE = '.gcc_except_table';

/** Refuses each hand-written `.cfi_escape` that holds an advance. This is for a unit whose code has been edited. */
export function refuseEscapedAdvances(unit: Unit, diagnostics: Diagnostics): void {
  // The bytes of the current run of such directives, since one instruction may be spread over several.
  let bytes: number[] = [];
  for (const statement of unit.source.statements) {
    const operands = statement.isHandWritten ? /^\.cfi_escape\s+(.*)/is.exec(statement.text)?.[1] : undefined;
    bytes = operands === undefined ? [] : [...bytes, ...operands.split(',').map(Number)];
    // Nothing can be decoded from the first operand on that is not a plain number.
    const firstUnknown = bytes.findIndex(Number.isNaN);
    const known = firstUnknown < 0 ? bytes : bytes.slice(0, firstUnknown);
    if (hasAdvance(Buffer.from(known))) diagnostics.refuse(wouldChange(unit, statement, STALE_DISTANCE));
  }
}

/** Whether any hand-written statement lies in a section whose name starts so. */
function isHandWrittenSection({ statementRanges, program }: Unit, prefix: string): boolean {
  return statementRanges.all.some(
    ({ start, statement }) => statement.isHandWritten && program.image.regionAt(start)?.name.startsWith(prefix),
  );
}

/** Every address in the code that a record names: its bounds, and where each of its rows starts. */
function addressesOfRecord(record: Description | undefined): number[] {
  return record ? [record.start, record.end, ...advancesOf(record).map(({ to }) => to)] : [];
}

/** Every address in the code that the exception tables name: each call site's bounds, and its landing pad. */
function addressesOfCallSites(image: Image): number[] {
  return readFrames(image).flatMap(({ callSites }) => callSites.flatMap(({ start, end, pad }) => [start, end, pad]));
}

/** Refuses each record or table that is written as data, and that does not name the same places in both objects. */
export function checkUnwindTables(unit: Unit, diagnostics: Diagnostics, addressMap: AddressMap): void {
  const { statementRanges, program } = unit;
  // `place` is where the record or the table is.
  const compare = (oldAddresses: readonly number[], newAddresses: readonly number[], place: number): void => {
    const isSame =
      oldAddresses.length === newAddresses.length &&
      oldAddresses.every((address, index) => addressMap.corresponds(address, newAddresses[index]));
    if (!isSame) throw wouldChange(unit, statementRanges.at(place)?.statement, STALE_DISTANCE);
  };
  if (isHandWrittenSection(unit, '.eh_frame')) {
    const newRecords = readDescriptions(addressMap.newImage);
    for (const [index, record] of readDescriptions(program.image).entries()) {
      // A record that starts at no statement is one that the assembler made.
      if (statementRanges.at(record.place)?.start !== record.place) continue;
      diagnostics.attempt(() => compare(addressesOfRecord(record), addressesOfRecord(newRecords[index]), record.place));
    }
  }
  if (isHandWrittenSection(unit, EXCEPTION_TABLE)) {
    const table = program.image.regions.find(({ name }) => name.startsWith(EXCEPTION_TABLE))!;
    compare(addressesOfCallSites(program.image), addressesOfCallSites(addressMap.newImage), table.start);
  }
}
