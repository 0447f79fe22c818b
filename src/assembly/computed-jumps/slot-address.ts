// Whether a computed branch can be looked up: its target must be the slots' base plus an offset of the old layout, and
// that sum, which no longer points at the slot, must serve for nothing else.
import { isCall, writes } from '../../binary/decode/form.js';
import { Gpr } from '../../binary/decode/registers.js';
import { calleeOf } from '../../binary/lvi/calls.js';
import type { Instruction } from '../../binary/module/instruction.js';
import { formOf, type Program, type Routine } from '../../binary/program.js';
import { AddressFlow, codeBasesOf, type Flow, type Held } from './address-flow.js';

/** How many sums and copies are followed back to the base. */
const LONGEST_CHAIN = 6;

const ARGUMENTS: readonly number[] = [Gpr.di, Gpr.si, Gpr.dx, Gpr.cx, 8, 9];

/** The registers of which one must hold the base plus a number, for the result to. Empty if it is the base itself. */
function carriersOf(writer: Instruction, base: number): readonly number[] | undefined {
  const { form, reference, constant } = writer;
  const { mnemonic, memory, operands } = form;
  if (mnemonic === 'lea' ? reference === base : constant === base && /^(?:mov|add)$/.test(mnemonic)) return [];
  if (mnemonic === 'lea') return memory!.scale === 1 ? [memory!.base, memory!.index] : [memory!.base];
  if (mnemonic === 'add' || (mnemonic === 'mov' && !memory && !form.immediate)) return writer.form.inputs;
  return /^(?:sub|inc|dec)$/.test(mnemonic) ? [operands[0]] : undefined;
}

/** Whether, on every way to the branch, its register holds the base plus a number. */
export function isOffsetFrom(program: Program, branch: Instruction, base: number): boolean {
  const { cfg, deadCode } = program;
  const holds = (at: Instruction, register: number, depth: number): boolean => {
    const seen = new Set([at]);
    for (const instruction of seen) {
      // The branch itself is what leads to the base and the slots, with its register as it was.
      const isSlot = depth === 0 && (instruction.address === base || deadCode.has(instruction.address));
      if (
        register === Gpr.none ||
        (!isSlot && (cfg.isEntered(instruction) || cfg.directPredecessors(instruction).length === 0))
      )
        return false;
      for (const previous of cfg.directPredecessors(instruction)) {
        if (isCall(previous.form)) return false;
        if (!writes(formOf(program, previous), register)) seen.add(previous);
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
export function hasOtherNames(program: Program, base: number): boolean {
  const { functions, resolutions, image, routines } = program;
  const fn = functions.at(base)!;
  const bases = new Set([...resolutions.keys()].flatMap((branch) => codeBasesOf(program, branch)));
  const exported = new Set(image.symbols.flatMap(({ global, address }) => (global ? [address] : [])));
  const isNamed = ({ entry, fn: owner, isAddressTaken }: Routine): boolean =>
    (owner === fn || (exported.has(base) && entry > base)) &&
    (isAddressTaken || exported.has(entry)) &&
    entry !== fn.ranges[0].start &&
    !bases.has(entry);
  return [...routines.values()].some(isNamed);
}

function usesOtherwise(
  program: Program,
  { at, holder, held, isInSlot }: Flow,
  base: number,
  flows: AddressFlow,
): boolean {
  const { memory, control } = at.form;
  const isOurs = codeBasesOf(program, at).includes(base);
  // A table among the code may be read through its own address, and be the base too.
  const isOfData = held === 'address' && !program.cfg.has(base);
  if (!isOfData && memory && memory.size > 0 && [memory.base, memory.index].includes(holder as number)) return true;
  if (control !== 'next' && flows.reads(at, holder)) return !isOurs;
  // Past the branch it is only left over, so saving it or returning with it is no use.
  if (isInSlot || typeof holder !== 'number') return false;
  if (flows.reads(at, holder) && typeof flows.resultOf(at) === 'string') return true;
  if (program.cfg.exitOf(at) === 'return') return holder === Gpr.ax;
  return (
    Boolean(isCall(at.form) || program.cfg.exitOf(at)) &&
    !calleeOf(program, at) &&
    !isOurs &&
    ARGUMENTS.includes(holder)
  );
}

/** Whether the base, or a sum of it, is used in another way, or is reckoned with another address in the code. */
export function hasOtherUse(program: Program, base: number): boolean {
  const flows = new AddressFlow(program);
  const [own, others]: [Instruction, Held][][] = [[], []];
  for (const at of [...program.routines.values()].flatMap(({ code }) => code)) {
    const taken = at.form.mnemonic === 'lea' ? at.reference : at.constant;
    if (taken === undefined || !(program.image.isCode(taken) || program.image.isCode(taken - 1))) continue;
    (taken === base ? own : others).push([at, 'address']);
  }
  if (own.some(([{ form }]) => form.operands[0] === Gpr.none)) return true;
  const isArithmetic = ({ at, holder }: Flow): boolean =>
    /^(?:add|sub|lea)$/.test(at.form.mnemonic) && flows.reads(at, holder);
  const withOthers = new Map([...flows.from(others)].filter(isArithmetic).map(({ at, holder }) => [at, holder]));
  return [...flows.from(own)].some(
    (flow) =>
      usesOtherwise(program, flow, base, flows) ||
      (!flow.isInSlot && isArithmetic(flow) && (withOthers.get(flow.at) ?? flow.holder) !== flow.holder),
  );
}
