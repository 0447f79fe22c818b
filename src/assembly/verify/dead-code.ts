// Has code that nothing names moved away from a label whose address is known?
//
//     slots:  movq (%rdi), %rax
//             ret
//             .p2align 3
//             movq 8(%rdi), %rax      # Only `slots + 8` can lead here, and another file may compute that.
//             ret
//
// Such code is either dead or a slot. It is refused after an address-taken label inside a function. After a function's
// own label it is more likely to be dead, and gets a warning at most.
import { firstAtLeast } from '../../elf/ranges.js';
import { startOf } from '../../binary/module/functions.js';
import type { ComputedJumps } from '../computed-jumps/computed-jumps.js';
import type { AddressMap } from '../edit/address-map.js';
import type { Diagnostics } from '../unit/diagnostics.js';
import { cannotHarden } from '../unit/refusals.js';
import type { Unit } from '../unit/unit.js';
import { followsAlignment } from './alignment.js';

const CAUSE = 'nothing names this code, and fences change its distance from a label before it whose address is known';

export function checkDeadCode(
  unit: Unit,
  diagnostics: Diagnostics,
  addressMap: AddressMap,
  { functionsWithSlots }: ComputedJumps,
): void {
  const { code, cfg, deadCode, functions, routines } = unit.program;
  const knownLabels = [...routines.values()].filter(
    ({ entry, exposed, isAddressTaken }) => isAddressTaken || (exposed && !deadCode.has(entry)),
  );
  for (const address of deadCode) {
    const instruction = code.at(address);
    const nearest = knownLabels[firstAtLeast(knownLabels, ({ entry }) => entry, address) - 1];
    // The slots of a computed jump in this file have been translated or refused already.
    if (nearest?.fn !== functions.at(address) || functionsWithSlots.has(nearest.fn)) continue;
    const mayBeSlot =
      unit.isHandWritten(instruction) &&
      cfg.directPredecessors(instruction).length === 0 &&
      instruction.form.control !== 'trap';
    if (!mayBeSlot) continue;
    const [newLabelAddress] = addressMap.newLabelAddresses(nearest.entry);
    const keepsDistance = addressMap.corresponds(address, newLabelAddress + address - nearest.entry);
    if (keepsDistance) continue;

    const startsFunction = startOf(nearest.fn) === nearest.entry;
    if (nearest.isAddressTaken && !startsFunction) {
      const remedy = 'use a table of labels, or remove it if it cannot run';
      diagnostics.refuse(cannotHarden(unit, instruction, `${CAUSE}; ${remedy}`));
    } else if (nearest.isAddressTaken || followsAlignment(unit, address)) {
      diagnostics.warn('dead-code-moved', address, `${CAUSE}; if it is a slot of a fixed size, use a table of labels`);
    }
  }
}
