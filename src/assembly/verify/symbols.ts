// Does each symbol still stand for what it did? One that is computed from the layout may not:
//
//     .set second, first + 16         # This may come to name another instruction.
//     .globl size; size = 2f - 1f     # Another file would see a different number.
import { allSymbols, SymbolType } from '../../elf/elf.js';
import type { AddressMap } from '../edit/address-map.js';
import type { Diagnostics } from '../unit/diagnostics.js';
import { wouldChange } from '../unit/refusals.js';
import type { Unit } from '../unit/unit.js';

const DEFINES_SYMBOL = /^\.(?:set|equ)|=/;

/** The names of the symbols in code that have lost their place, and of the global numbers that have changed. */
function changedSymbols({ program: { image } }: Unit, addressMap: AddressMap): string[] {
  const { newImage } = addressMap;
  const newSymbols = new Map(allSymbols(newImage.elf).map((symbol) => [symbol.name, symbol]));
  const changed = allSymbols(image.elf).filter(({ name, section, value, type, global }) => {
    if (type === SymbolType.section || name === '') return false;
    const after = newSymbols.get(name);
    // A local number matters only where it is used, and those uses are compared.
    if (section === undefined) return global && after?.value !== value;
    const region = image.regionOfSection.get(section);
    if (!region?.executable) return false;
    if (!after) return true;
    const newSectionStart = newImage.regionOfSection.get(after.section ?? -1)?.start ?? NaN;
    return !addressMap.corresponds(region.start + value, newSectionStart + after.value);
  });
  return changed.map(({ name }) => name);
}

export function checkSymbols(unit: Unit, diagnostics: Diagnostics, addressMap: AddressMap): void {
  for (const name of changedSymbols(unit, addressMap)) {
    const definition = unit.source.statements.find(({ text }) => DEFINES_SYMBOL.test(text) && text.includes(name));
    const cause = `the symbol '${name}' depends on a distance in the code, which the fences change; compute it another way`;
    diagnostics.refuse(wouldChange(unit, definition, cause));
  }
}
