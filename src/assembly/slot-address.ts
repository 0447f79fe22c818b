// Whether a computed branch can be looked up: its target must be the slots' base plus an offset of the old layout, and
// that sum, which no longer points at the slot, must serve for nothing else.
import { calleeOf } from '../machine/calls.js';
import { successorsOf, type Instruction } from '../machine/code.js';
import { isCall, isIndirect } from '../machine/forms.js';
import { Gpr } from '../machine/lanes.js';
import type { Program, Routine } from '../machine/program.js';
import { inputsOf, writes } from '../machine/register-use.js';

/** How many sums and copies are followed back to the base. */
const LONGEST_CHAIN = 6;

const ARGUMENTS: readonly number[] = [Gpr.di, Gpr.si, Gpr.dx, Gpr.cx, 8, 9];

/** The registers of which one must hold the base plus a number, for the result to. Empty if it is the base itself. */
function carriersOf(writer: Instruction, base: number): readonly number[] | undefined {
  const { form, reference, constant } = writer;
  const { mnemonic, memory, operands } = form;
  if (mnemonic === 'lea' ? reference === base : constant === base && /^(?:mov|add)$/.test(mnemonic)) return [];
  if (mnemonic === 'lea') return memory!.scale === 1 ? [memory!.base, memory!.index] : [memory!.base];
  if (mnemonic === 'add' || (mnemonic === 'mov' && !memory && !form.immediate)) return inputsOf(writer);
  return /^(?:sub|inc|dec)$/.test(mnemonic) ? [operands[0]] : undefined;
}

/** Whether, on every way to the branch, its register holds the base plus a number. */
export function isOffsetFrom({ dead }: Program, branch: Instruction, base: number): boolean {
  const holds = (at: Instruction, register: number, depth: number): boolean => {
    const seen = new Set([at]);
    for (const instruction of seen) {
      // The branch itself is what leads to the base and the slots, with its register as it was.
      const isSlot = depth === 0 && (instruction.address === base || dead.has(instruction.address));
      if (register === Gpr.none || (!isSlot && (instruction.isEntered || instruction.predecessors.length === 0)))
        return false;
      for (const previous of instruction.predecessors) {
        if (isCall(previous.form)) return false;
        if (!writes(previous, register)) seen.add(previous);
        else if (!sets(previous, depth + 1)) return false;
      }
    }
    return true;
  };
  const sets = (writer: Instruction, depth: number): boolean => {
    const carriers = depth < LONGEST_CHAIN ? carriersOf(writer, base) : undefined;
    return carriers !== undefined && (carriers.length === 0 || carriers.some((each) => holds(writer, each, depth)));
  };
  return holds(branch, branch.form.operands[0], 0);
}

/** An offset that is worked out from two labels is a new one already, and any label that is named may be one of those. */
export function hasOtherNames({ functions, resolutions, image, routines }: Program, base: number): boolean {
  const fn = functions.at(base)!;
  const bases = new Set([...resolutions.values()].flatMap(({ layoutBases }) => layoutBases));
  const exported = new Set(image.symbols.flatMap(({ global, address }) => (global ? [address] : [])));
  const isNamed = ({ entry, fn: owner, isAddressTaken }: Routine): boolean =>
    (owner === fn || (exported.has(base) && entry > base)) &&
    (isAddressTaken || exported.has(entry)) &&
    entry !== fn.ranges[0].start &&
    !bases.has(entry);
  return [...routines.values()].some(isNamed);
}

function usesOtherwise(program: Program, at: Instruction, register: number, base: number, isInSlot: boolean): boolean {
  const { memory, operands, mnemonic } = at.form;
  if (memory && memory.size > 0 && [memory.base, memory.index].includes(register)) return true;
  if (isIndirect(at.form) && operands[0] === register) return !program.resolutions.get(at)!.layoutBases.includes(base);
  // Past the branch it is only left over, so saving it or returning with it is no use.
  if (isInSlot) return false;
  if (mnemonic === 'push' ? operands[0] === register : memory && operands[1] === register) return true;
  if (at.exit === 'return') return register === Gpr.ax;
  const leavesFile =
    (isCall(at.form) || at.exit) && !calleeOf(program, at) && !program.resolutions.get(at)?.layoutBases.includes(base);
  return Boolean(leavesFile) && ARGUMENTS.includes(register);
}

/** The base, and the code of its function that nothing else reaches. */
export function slotsAt({ dead, functions }: Program, base: number): number[] {
  return [base, ...[...dead].filter((address) => functions.at(address) === functions.at(base))];
}

/** The registers that hold what this one did, or something computed from it. */
export function holdersAfter(at: Instruction, register: number): number[] {
  const [first] = at.form.operands;
  const written = inputsOf(at).includes(register) && first !== Gpr.none && writes(at, first) ? [first] : [];
  return [...written, ...(writes(at, register) ? [] : [register])];
}

/** Follows the base, and all that is computed from it, through registers: into callees, and on into the slots. */
export function hasOtherUse(program: Program, base: number): boolean {
  const { code, routines, resolutions } = program;
  const slots = slotsAt(program, base);
  const takers = [...routines.values()].flatMap((routine) =>
    routine.code.filter(({ form, reference, constant }) => (form.mnemonic === 'lea' ? reference : constant) === base),
  );
  const pending = takers.map(({ next, form }): [number, number, boolean] => [next, form.operands[0], false]);
  const seen = new Set<string>();
  for (const [address, register, isInSlot] of pending) {
    const at = code.known(address);
    const key = `${address} ${register} ${isInSlot}`;
    if (register === Gpr.none) return true;
    if (!at?.reached || seen.has(key)) continue;
    seen.add(key);
    if (usesOtherwise(program, at, register, base, isInSlot)) return true;
    const holders = holdersAfter(at, register);
    for (const next of successorsOf(at)) for (const holder of holders) pending.push([next, holder, isInSlot]);
    if (at.form.control === 'call') pending.push([at.reference!, register, isInSlot]);
    if (resolutions.get(at)?.layoutBases.includes(base)) for (const slot of slots) pending.push([slot, register, true]);
  }
  return false;
}
