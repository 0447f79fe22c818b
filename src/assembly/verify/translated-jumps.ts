// Does each translated jump lead where its old offsets did? The look-up and its table are read back from the edited
// object. The look-up names three addresses, in this order:
//
//     leaq .Lbase(%rip), %rax
//     leaq .Ltable(%rip), %rax
//     leaq .Ltrap(%rip), %rax
import type { Disassembly } from '../../binary/module/disassembly.js';
import type { Instruction } from '../../binary/module/instruction.js';
import type { Program } from '../../binary/program.js';
import { COMPUTED_TARGET, type ComputedJumps } from '../computed-jumps/computed-jumps.js';
import { ENTRY_BIAS, ENTRY_SIZE, type SlotTable } from '../computed-jumps/slot-table.js';
import type { AddressMap } from '../edit/address-map.js';
import type { Diagnostics } from '../unit/diagnostics.js';
import { cannotHarden } from '../unit/refusals.js';
import type { Unit } from '../unit/unit.js';

/**
 * Whether the entry for each old instruction leads to that instruction. The table and the trap are at new addresses.
 */
function entriesAreRight(
  addressMap: AddressMap,
  { section, targets }: SlotTable,
  table: number,
  trap: number,
): boolean {
  return targets.every((target) => {
    const entry = addressMap.newImage.numberAt(table + ENTRY_SIZE * (target - section.start), ENTRY_SIZE, true);
    return addressMap.corresponds(target, trap + (entry ?? NaN) - ENTRY_BIAS);
  });
}

/** The instructions of the branch's function that refer to `base`. */
function usersOfBase({ functions, code }: Program, branch: Instruction, base: number): Instruction[] {
  const instructions = functions.at(branch.address)!.ranges.flatMap((part) => code.sweep(part));
  return instructions.filter(({ reference, constant }) => reference === base || constant === base);
}

export function checkTranslatedJumps(
  unit: Unit,
  diagnostics: Diagnostics,
  addressMap: AddressMap,
  newCode: Disassembly,
  { translated }: ComputedJumps,
): void {
  for (const { original, replacement } of addressMap.replaced) {
    const translation = translated.get(original);
    if (!translation) continue;
    const fromRip = newCode.sweep(replacement).filter(({ form }) => form.memory?.isRipRelative);
    const [newBase, table, trap] = fromRip.map(({ reference }) => reference!);

    // The look-up subtracts its own label for the base, so the program must have added the offset to that very address.
    const takesSameBase = (user: Instruction): boolean => {
      const newAddress = addressMap.newAddressOf(user.address);
      if (newAddress === undefined) return true;
      const { form, reference, constant } = newCode.at(newAddress);
      return form.control !== 'next' || reference === newBase || constant === newBase;
    };
    const users = usersOfBase(unit.program, original, translation.base);
    if (!entriesAreRight(addressMap, translation.table, table, trap) || !users.every(takesSameBase))
      diagnostics.refuse(cannotHarden(unit, original, COMPUTED_TARGET));
  }
}
