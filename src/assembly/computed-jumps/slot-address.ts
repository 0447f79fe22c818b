// Is it safe to translate a computed jump by looking its old offset up?
//
//     leaq slots(%rip), %r11
//     addq %rax, %r11
//     jmpq *%r11
//
// Three things must be true. The register holds the base plus a number on every path (`isOffsetFrom`). That number is
// an offset in the old layout (`hasOtherNames`). And the sum, which no longer points at its slot once the code has
// moved, serves for nothing else (`hasOtherUse`).
import { isAdditive, isCall, writes } from '../../binary/decode/form.js';
import type { Operation } from '../../binary/decode/operations.js';
import { Gpr } from '../../binary/decode/registers.js';
import { calleeOf } from '../../binary/lvi/calls.js';
import { startOf } from '../../binary/module/functions.js';
import { addressTakenBy, type Instruction } from '../../binary/module/instruction.js';
import { formOf, type Program, type Routine } from '../../binary/program.js';
import { AddressFlow, codeBasesOf, type Flow, type Content } from './address-flow.js';

/** How many sums and copies are followed back to the base. */
const LONGEST_CHAIN = 6;

const ARITHMETIC: ReadonlySet<Operation> = new Set(['add', 'subtract', 'load-address']);

const ARGUMENTS: readonly number[] = [Gpr.di, Gpr.si, Gpr.dx, Gpr.cx, Gpr.r8, Gpr.r9];

/**
 * The registers of which one must hold the base plus a number, for the writer's result to do so too:
 *
 *     leaq base(%rip), %rax       # None is needed, so the list is empty.
 *     addq %rdx, %rax             # %rax or %rdx.
 *     subq %rdx, %rax             # Only %rax.
 *     shlq $4, %rax               # None would do, so the result is undefined.
 */
function carriersOf(writer: Instruction, base: number): readonly number[] | undefined {
  const { form, reference, constant } = writer;
  const { operation, memory, operands } = form;
  const takesImmediate = operation === 'move' || operation === 'add';
  if (operation === 'load-address' ? reference === base : constant === base && takesImmediate) return [];
  if (operation === 'load-address') return memory!.scale === 1 ? [memory!.base, memory!.index] : [memory!.base];
  if (operation === 'add' || (operation === 'move' && !memory && !form.immediate)) return writer.form.inputs;
  return isAdditive(form) ? [operands[0]] : undefined;
}

/** Whether, on every path to the branch, its register holds the base plus a number. */
export function isOffsetFrom(program: Program, branch: Instruction, base: number): boolean {
  const { cfg, deadCode } = program;
  // Walks back from `at` to each last writer of the register. An entry or a call on the path ends the proof.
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
  // Whether the writer's result is the base plus a number.
  const sets = (writer: Instruction, depth: number): boolean => {
    const carriers = depth < LONGEST_CHAIN ? carriersOf(writer, base) : undefined;
    return carriers !== undefined && (carriers.length === 0 || carriers.some((each) => holds(writer, each, depth)));
  };
  return holds(branch, branch.form.operands[0], 0);
}

/**
 * Whether another label near the base is address-taken or exported. An offset such as `slot1 - slots` could then be
 * computed at run time, and would be one of the new layout already. Near is in the base's function or, if the base is
 * exported, anywhere after it. The function's start and the bases of other jumps do not count.
 */
export function hasOtherNames(program: Program, base: number): boolean {
  const { functions, resolutions, image, routines } = program;
  const fn = functions.at(base)!;
  const bases = new Set([...resolutions.keys()].flatMap((branch) => codeBasesOf(program, branch)));
  const exported = new Set(image.symbols.flatMap(({ global, address }) => (global ? [address] : [])));
  const isNamed = ({ entry, fn: owner, isAddressTaken }: Routine): boolean =>
    (owner === fn || (exported.has(base) && entry > base)) &&
    (isAddressTaken || exported.has(entry)) &&
    entry !== startOf(fn) &&
    !bases.has(entry);
  return [...routines.values()].some(isNamed);
}

/**
 * Whether this fact about the base, or a sum of it, shows a use other than as the target of a jump from that base:
 *
 *     movq (%r11), %rax           # As an address.
 *     movq %r11, saved(%rip)      # Stored.
 *     movq %r11, %rax; ret        # Returned, or passed to a function that is not this file's.
 */
function usesOtherwise(
  program: Program,
  { at, location, content, isInSlot }: Flow,
  base: number,
  flows: AddressFlow,
): boolean {
  const { memory, control } = at.form;
  const isOurs = codeBasesOf(program, at).includes(base);
  // A table among the code may be read through its own address, and be the base too.
  const isOfData = content === 'address' && !program.cfg.has(base);
  if (!isOfData && memory && memory.size > 0 && [memory.base, memory.index].includes(location as number)) return true;
  if (control !== 'next' && flows.reads(at, location)) return !isOurs;
  // Past the branch it is only left over, so saving it or returning with it is no use.
  if (isInSlot || typeof location !== 'number') return false;
  if (flows.reads(at, location) && typeof flows.resultOf(at) === 'string') return true;
  if (program.cfg.exitOf(at) === 'return') return location === Gpr.ax;
  return (
    Boolean(isCall(at.form) || program.cfg.exitOf(at)) &&
    !calleeOf(program, at) &&
    !isOurs &&
    ARGUMENTS.includes(location)
  );
}

/**
 * Whether the base, or a sum of it, is used in another way, or is added to or subtracted from another address in the
 * code.
 */
export function hasOtherUse(program: Program, base: number): boolean {
  const flows = new AddressFlow(program);
  // The instructions that take the base's address, and those that take any other in the code.
  const own: [Instruction, Content][] = [];
  const others: [Instruction, Content][] = [];
  for (const at of [...program.routines.values()].flatMap(({ code }) => code)) {
    const taken = addressTakenBy(at);
    if (taken === undefined || !(program.image.isCode(taken) || program.image.isCode(taken - 1))) continue;
    (taken === base ? own : others).push([at, 'address']);
  }
  // As in `movq $base, (%rdi)`.
  if (own.some(([{ form }]) => form.operands[0] === Gpr.none)) return true;
  const isArithmetic = ({ at, location }: Flow): boolean =>
    ARITHMETIC.has(at.form.operation) && flows.reads(at, location);
  // For each sum that has another address as an operand, that operand. The base must not be its second one.
  const withOthers = new Map([...flows.from(others)].filter(isArithmetic).map(({ at, location }) => [at, location]));
  return [...flows.from(own)].some(
    (flow) =>
      usesOtherwise(program, flow, base, flows) ||
      (!flow.isInSlot && isArithmetic(flow) && (withOthers.get(flow.at) ?? flow.location) !== flow.location),
  );
}
