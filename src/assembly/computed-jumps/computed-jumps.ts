// Keeps a branch working whose target is an address in the code plus a number, as into slots of a fixed size:
//
//     leaq slots(%rip), %r11
//     addq %rax, %r11
//     jmpq *%r11              becomes     (push the new address of the old `slots + %rax`)
//                                         (a protected ret)
//
// Fences move the slots, and nothing says which offsets occur. So the branch looks its old offset up, in a table with
// an entry for every byte of the section, and any offset at which no instruction started traps. A branch that cannot be
// translated so is refused. The pass runs once the fences are placed, and does nothing if no code has moved.
import type { Region } from '../../elf/image.js';
import { Stack } from '../../binary/analyses/stack-pointer.js';
import { isIndirect } from '../../binary/decode/form.js';
import type { BinaryFunction } from '../../binary/module/functions.js';
import type { Instruction } from '../../binary/module/instruction.js';
import { GENERAL_REGISTERS } from '../../x86/registers.js';
import type { Edits } from '../edit/edits.js';
import { replaceWithReturn, type ScratchSpace } from '../passes/memory-branches.js';
import { inAtt } from '../text/assembler-state.js';
import type { Diagnostics } from '../unit/diagnostics.js';
import { cannotHarden } from '../unit/refusals.js';
import type { Unit } from '../unit/unit.js';
import { findComputedJumps, isInExcludedFunction, type ComputedJump } from './find-computed-jumps.js';
import { branchesToLostAddresses } from './lost-addresses.js';
import { removeOrgDirectives } from './org-directives.js';
import { hasOtherNames, hasOtherUse, isOffsetFrom } from './slot-address.js';
import { defineSlotTable, lookUpTarget, makeSlotTable, type SlotTable } from './slot-table.js';

export const COMPUTED_TARGET =
  'its target is computed from an address in the code, which fences would move; use a table of labels';

const UNSEEN_TARGET =
  'its target may be computed from an address in the code that went through memory, a thunk or a vector register, and fences would move the code';

const MOST_NAMES_IN_MESSAGE = 3;

/** How a branch looks its target up. */
export interface Translation {
  /** The old address that its offsets count from. */
  readonly base: number;
  readonly table: SlotTable;
}

/** What the pass did, for the verifier. */
export interface ComputedJumps {
  readonly translated: ReadonlyMap<Instruction, Translation>;
  /** The functions that hold the base of a computed jump, whether that was translated or refused. */
  readonly functionsWithSlots: ReadonlySet<BinaryFunction | undefined>;
}

/** If the jump cannot be translated, says why. */
function obstacleTo(unit: Unit, scratch: ScratchSpace, jump: ComputedJump): string | undefined {
  const { program } = unit;
  const { branch, bases, hasOldOffsets } = jump;
  if (bases.length !== 1 || !hasOldOffsets) return COMPUTED_TARGET;
  const [base] = bases;
  const isThroughRegister = isIndirect(branch.form) && !branch.form.memory;
  const isInSameSection = program.image.regionAt(base) === program.image.regionAt(branch.address);
  const canEdit = unit.canReplace(branch) && unit.canInsertAt(base) && !unit.isPinned(branch);
  // An offset that is worked out from labels, as a compiler's would be, is one of the new layout already.
  const isOldOffset = unit.isHandWritten(program.code.at(base)) && !hasOtherNames(program, base);
  if (!isThroughRegister || !isInSameSection || !canEdit || !isOldOffset) return COMPUTED_TARGET;
  if (!isOffsetFrom(program, branch, base)) return COMPUTED_TARGET;
  if (hasOtherUse(program, base)) return `the address has another use too, and ${COMPUTED_TARGET}`;
  if (scratch.stackFor(branch) === Stack.none) return `%rsp may not be a stack here, and ${COMPUTED_TARGET}`;
  return undefined;
}

/** Refuses each branch that may be a computed jump whose base has passed out of the analysis's sight. */
function refuseUnseenJumps(unit: Unit, diagnostics: Diagnostics): void {
  const { branches, bases } = branchesToLostAddresses(unit);
  const movingBases = bases.filter((base) => !isInExcludedFunction(unit, base));
  const names = new Set(movingBases.map((base) => `'${unit.program.functions.at(base)!.name}'`));
  const where = [...names].slice(0, MOST_NAMES_IN_MESSAGE).join(' or ') || 'it';
  for (const branch of branches) {
    // Excluding the branch is enough only if its slots are excluded too.
    if (unit.isExcluded(branch.address) && movingBases.length === 0) continue;
    diagnostics.refuse(cannotHarden(unit, branch, `${UNSEEN_TARGET} in ${where}; use a table of labels`));
  }
}

/** Translates or refuses each computed jump of the unit. */
export function translateComputedJumps(
  unit: Unit,
  edits: Edits,
  diagnostics: Diagnostics,
  scratch: ScratchSpace,
): ComputedJumps {
  const translated = new Map<Instruction, Translation>();
  const functionsWithSlots = new Set<BinaryFunction | undefined>();
  if (edits.isEmpty) return { translated, functionsWithSlots };

  // The jumps of a section share one table, whose text follows the first of them.
  const tables = new Map<Region, SlotTable>();
  const translate = (branch: Instruction, base: number): void => {
    const section = unit.program.image.regionAt(base)!;
    const existing = tables.get(section);
    const table = existing ?? makeSlotTable(unit, section, `${edits.numericLabels[0]}_${tables.size}`);
    tables.set(section, table);
    const unreachedLines = existing ? [] : defineSlotTable(unit, edits, table);
    const lookUp = lookUpTarget(table, GENERAL_REGISTERS[branch.form.operands[0]], base, edits.labelAt(base));
    const target = { push: () => inAtt(unit.assemblerStateAt(branch), lookUp), unreachedLines };
    replaceWithReturn(unit, edits, diagnostics, branch, target, scratch.stackFor(branch));
    translated.set(branch, { base, table });
    removeOrgDirectives(unit, edits, base);
  };

  for (const jump of findComputedJumps(unit)) {
    for (const base of jump.bases) functionsWithSlots.add(unit.program.functions.at(base));
    const obstacle = obstacleTo(unit, scratch, jump);
    if (obstacle === undefined) diagnostics.attempt(() => translate(jump.branch, jump.bases[0]));
    else diagnostics.refuse(cannotHarden(unit, jump.branch, obstacle));
  }
  refuseUnseenJumps(unit, diagnostics);
  return { translated, functionsWithSlots };
}
