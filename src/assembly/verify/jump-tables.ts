// Does each entry of a table of distances still lead to the instruction that it led to?
//
//     table:  .long .Lcase0 - table       # The assembler works this out again.
//             .long 24                    # This stays 24, and may lead somewhere else.
//
// The entries are read from the two objects, so the answer does not depend on how they are written.
import { firstAtLeast } from '../../elf/ranges.js';
import type { Program } from '../../binary/program.js';
import type { Table } from '../../binary/recovery/jump-tables.js';
import type { AddressMap } from '../edit/address-map.js';
import type { Diagnostics } from '../unit/diagnostics.js';
import { DEPENDS_ON_DISTANCE, wouldChange } from '../unit/refusals.js';
import type { Unit } from '../unit/unit.js';

export class TableComparison {
  /** In address order. */
  private readonly tables: Table[];

  constructor(
    private readonly program: Program,
    private readonly addressMap: AddressMap,
  ) {
    this.tables = [...program.tables.keys()].sort((a, b) => a.start - b.start);
  }

  /** Whether the entry at the old address `place` leads to the same code in both objects. */
  keepsTarget({ size, signed, base, sign }: Table, place: number): boolean {
    const { addressMap } = this;
    const newPlace = addressMap.newAddressOf(place);
    const oldEntry = this.program.image.numberAt(place, size, signed);
    const newEntry = newPlace === undefined ? undefined : addressMap.newImage.numberAt(newPlace, size, signed);
    if (oldEntry === undefined || newEntry === undefined) return false;
    const newBases = addressMap.newLabelAddresses(base);
    return newBases.some((newBase) => addressMap.corresponds(base + sign * oldEntry, newBase + sign * newEntry));
  }

  /**
   * The tables that may hold this byte. Nothing says where a table ends, and a biased index can put its start inside
   * it, so the nearest on each side count. Several may start at one address.
   */
  private tablesNear(address: number): Table[] {
    const { tables } = this;
    const { image } = this.program;
    const indexFrom = (bound: number): number => firstAtLeast(tables, ({ start }) => start, bound);
    const firstAbove = indexFrom(address + 1);
    const firstBelow = indexFrom(tables[firstAbove - 1]?.start ?? 0);
    const nearest = tables.slice(firstBelow, firstAbove + 1);
    return nearest.filter(({ start }) => image.regionAt(start) === image.regionAt(address));
  }

  /** The table that explains a change of this byte: one in which it is part of an entry that keeps its target. */
  tableExplaining(address: number): Table | undefined {
    const { cfg, image } = this.program;
    return this.tablesNear(address).find((table) => {
      const { start, size, signed, base, sign } = table;
      const place = start + Math.floor((address - start) / size) * size;
      const target = base + sign * (image.numberAt(place, size, signed) ?? NaN);
      // A case that cannot happen may lead to the end of the code.
      const leadsToCode = cfg.has(target) || image.isCode(target - 1);
      return leadsToCode && this.keepsTarget(table, place);
    });
  }
}

/** Whether the text has a label between the statements at these two addresses. */
function hasLabelBetween({ statementRanges, source }: Unit, first: number, second: number): boolean {
  const ids = [first, second].map((address) => statementRanges.at(address)?.statement.id ?? 0);
  return source.statements.slice(Math.min(...ids), Math.max(...ids)).some(({ kind }) => kind === 'label');
}

/** Refuses each hand-written entry that has lost its target. */
export function checkJumpTables(
  unit: Unit,
  diagnostics: Diagnostics,
  addressMap: AddressMap,
  comparison: TableComparison,
): void {
  const { tables, image, cfg } = unit.program;
  for (const [table, entries] of tables) {
    for (const [place, target] of entries) {
      const range = addressMap.preservedAt(place)?.statementRange;
      // An entry with a relocation is checked with the rest of the data.
      if (!range?.statement.isHandWritten || image.relocations.has(place)) continue;
      // Offsets from a base in an old layout stay as they are, and so does all that they can lead to.
      if (!cfg.has(target) || unit.isFrozen(table.base) || comparison.keepsTarget(table, place)) continue;
      // Numbers under a label of their own only seem to continue the table.
      const isOtherData = unit.isLiteralData(range) && hasLabelBetween(unit, table.start, place);
      if (!isOtherData) diagnostics.refuse(wouldChange(unit, range.statement, DEPENDS_ON_DISTANCE));
    }
  }
}
