// Repairs the hand-written direct branches that the edits would break. One that is written as a distance gets a label:
//
//     jne .+5                 becomes         jne .Lmirfence_target
//
// One that has only an 8-bit form, and whose target may move out of its reach, goes by way of a `jmp`:
//
//     loop top                becomes         loop 1f
//                                             jmp 2f
//                                         1:  jmp .Lmirfence_target
//                                         2:
//
// It runs once every other edit of the code is known. What it cannot repair is left for the verifier to refuse.
import { firstAtLeast, type Range } from '../../elf/ranges.js';
import { isDirect, type Form } from '../../binary/decode/form.js';
import { ADDRESS_SIZE } from '../../binary/decode/prefixes.js';
import type { Instruction } from '../../binary/module/instruction.js';
import { hasWeakTarget } from '../../binary/program.js';
import type { Edits, ReadonlyEdits } from '../edit/edits.js';
import { inAtt } from '../text/assembler-state.js';
import type { Unit } from '../unit/unit.js';
import { maxSizeAfterEdits } from './size-bound.js';

/** How many bytes a branch with an 8-bit displacement is sure to span. */
const SHORT_REACH = 127;

/**
 * A statement that ends in a numeric label, a name or a macro's argument. `.` and `$`, which mean here, do not count.
 */
const ENDS_IN_LABEL = /\s(?:\d+[bf]|"[^"]*"|(?![.$]$)(?:\\\(\)|[\w.$@\\&\x80-\xff])+)$/;

function hasOnlyShortForm({ operation }: Form): boolean {
  return operation === 'loop' || operation === 'jump-if-count-zero';
}

/** Whether a hand-written branch's target is given by a number: `jmp .+5`, `jmp 1f+2` or `.byte 0xeb, 3`. */
function isWrittenAsDistance(unit: Unit, branch: Instruction): boolean {
  const range = unit.rangeOf(branch)!;
  const { kind, text } = range.statement;
  // The assembler works out again any bytes that are computed from labels, and the verifier sees that it did.
  if (kind === 'data') return unit.isLiteralData(range);
  return !ENDS_IN_LABEL.test(text) || /[-+]/.test(text);
}

/** Whether the branch could miss its target once the code between them is edited. */
function mayBreak(unit: Unit, edits: ReadonlyEdits, branch: Instruction): boolean {
  if (isWrittenAsDistance(unit, branch)) return true;
  const target = branch.reference!;
  const between = { start: Math.min(branch.address, target), end: Math.max(branch.next, target) };
  return hasOnlyShortForm(branch.form) && maxSizeAfterEdits(unit, edits, between) > SHORT_REACH;
}

/** Whether the branch can be replaced with one to a new label at its target, and mean the same. */
function canRepair(unit: Unit, branch: Instruction): boolean {
  const canEdit = unit.canReplace(branch) && unit.canInsertAt(branch.reference!) && !unit.isPinned(branch);
  return canEdit && !hasWeakTarget(unit.program, branch);
}

/** The lines that do what the branch does, but go to `label` and reach it from any distance. */
function branchTo({ program }: Unit, branch: Instruction, label: string, labels: readonly [number, number]): string[] {
  const { form } = branch;
  if (!hasOnlyShortForm(form)) return [`${form.mnemonic} ${label}`];
  const [taken, notTaken] = labels;
  // The mnemonic `jecxz` implies this prefix, but `loop` does not.
  const loopsOnEcx = form.operation === 'loop' && program.code.bytesOf(branch)[0] === ADDRESS_SIZE;
  const prefix = loopsOnEcx ? [`.byte 0x${ADDRESS_SIZE.toString(16)}`] : [];
  return [...prefix, `${form.mnemonic} ${taken}f`, `jmp ${notTaken}f`, `${taken}: jmp ${label}`, `${notTaken}:`];
}

/** Makes a test of whether a section has any of the edits that exist when it is made. */
function editedSections(edits: ReadonlyEdits): (section: Range) => boolean {
  // What goes before a statement has no address, and so may be in any section.
  if (edits.beforeStatement.size > 0) return () => true;
  const editedRanges = [...edits.byRange.keys(), ...edits.afterRange.keys()];
  const starts = editedRanges.map(({ start }) => start).sort((a, b) => a - b);
  return (section) => starts[firstAtLeast(starts, (start) => start, section.start)] < section.end;
}

export function repairBranches(unit: Unit, edits: Edits): void {
  const { program } = unit;
  const isEdited = editedSections(edits);
  const routines = [...program.routines.values()].filter((routine) => !unit.mayBeData(routine));
  for (const branch of new Set(routines.flatMap(({ code }) => code))) {
    const { form, reference: target, address, next } = branch;
    if (!isDirect(form) || !unit.isHandWritten(branch) || !program.cfg.has(target!)) continue;
    if (!isEdited(program.image.regionAt(address)!)) continue;
    if (!canRepair(unit, branch) || !mayBreak(unit, edits, branch)) continue;
    const lines = branchTo(unit, branch, edits.labelAt(target!), edits.numericLabels);
    edits.replace({ start: address, end: next }, inAtt(unit.assemblerStateAt(branch), lines), branch);
  }
}
