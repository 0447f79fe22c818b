// Gathers what a whole object shows of how its labels are used, so that safe-uses.ts can judge one reference at a time.
import { isAddedTo, isOnlyCompared } from '../analyses/address-uses.js';
import { May, mayBe } from '../analyses/value-sets.js';
import { accessesMemory } from '../decode/form.js';
import { Gpr } from '../decode/registers.js';
import { isThunk, thunkRegister } from '../lvi/calls.js';
import type { BinaryFunction } from '../module/functions.js';
import type { Instruction } from '../module/instruction.js';
import type { Program } from '../program.js';
import type { Resolution } from '../recovery/resolution.js';
import { mayBeHandWritten, type Origin } from './origin.js';
import type { Reference } from './references.js';

type Functions = ReadonlySet<BinaryFunction | undefined>;

export interface Evidence {
  /** The functions with a branch whose target is computed from nothing that is known, and so perhaps from any label. */
  readonly withUnexplainedBranch: Functions;
  /** The functions with code that nothing refers to, which only such a branch can reach. */
  readonly withSlots: Functions;
  /** The functions with a label, other than their entry, to which a number is seen to be added. */
  readonly withArithmetic: Functions;
  /** The functions with an indirect jump, and those among them that make one by way of a thunk or a `ret`. */
  readonly withIndirectJump: Functions;
  readonly withThunkJump: Functions;
  /** The addresses from which the entries of relative jump tables count. */
  readonly tableBases: ReadonlySet<number>;
  /** Those, and the other addresses that some branch is seen to go to, or to compute its target from. */
  readonly branchBases: ReadonlySet<number>;
  /** The places of the pointers to code that are seen to be loaded and added to. */
  readonly addedPointers: ReadonlySet<number>;
  /** The addresses that some instruction takes only to compare them. */
  readonly compared: ReadonlySet<number>;
}

/** The large code model computes each function's address from that of the global offset table, which explains it. */
function isUnexplained({ values, tables }: Resolution): boolean {
  return tables.length === 0 && mayBe(values, May.computed | May.unknownBase) && !mayBe(values, May.got);
}

/** Whether it is `jmp __x86_indirect_thunk_rax`, or a `ret` to something other than its return address. */
function jumpsByThunk(program: Program, instruction: Instruction): boolean {
  const { form, reference } = instruction;
  if (form.control === 'return') return program.resolutions.get(instruction)?.exit !== 'return';
  const isToThunk = form.control === 'jump' && isThunk(program.names.at(reference!));
  return isToThunk && thunkRegister(program, instruction) !== Gpr.none;
}

/** `unreferenced` is where code starts that nothing refers to. */
export function gatherEvidence(
  program: Program,
  origin: Origin,
  references: readonly Reference[],
  unreferenced: readonly number[],
): Evidence {
  const functionsAt = (addresses: readonly number[]): Functions =>
    new Set(addresses.map((address) => program.functions.at(address)));
  const functionsOf = (code: readonly Instruction[]): Functions => functionsAt(code.map(({ address }) => address));

  const code = [...program.routines.values()].flatMap((routine) => routine.code);
  const thunkJumps = code.filter((instruction) => jumpsByThunk(program, instruction));
  const unexplained = [...program.resolutions]
    .filter(([{ address }, resolution]) => isUnexplained(resolution) && mayBeHandWritten(origin, address))
    .map(([branch]) => branch);

  const tableBases = Array.from(program.tables.keys(), ({ base }) => base);
  const targets = [...program.resolutions.values()].flatMap((each) => [...each.constants, ...each.layoutBases]);

  const operands = references.filter((each) => each.kind === 'operand');
  const labels = operands.filter(({ target }) => program.cfg.has(target) && !program.functionEntries.has(target));
  const sums = labels.filter(({ instruction, isAccess }) => !isAccess && isAddedTo(program, instruction));
  const comparisons = operands.filter(({ instruction }) => isOnlyCompared(program, instruction));

  const pointers = new Set(references.filter(({ kind }) => kind === 'pointer').map(({ place }) => place));
  const loads = code.filter(({ form, reference }) => accessesMemory(form) && pointers.has(reference ?? NaN));
  const addedTo = loads.filter((load) => load.form.control === 'next' && isAddedTo(program, load));
  return {
    addedPointers: new Set(addedTo.map(({ reference }) => reference!)),
    withUnexplainedBranch: functionsOf(unexplained),
    withSlots: functionsAt(unreferenced),
    withArithmetic: functionsAt(sums.map(({ target }) => target)),
    withIndirectJump: functionsOf([...thunkJumps, ...code.filter(({ form }) => form.control === 'indirect-jump')]),
    withThunkJump: functionsOf(thunkJumps),
    tableBases: new Set(tableBases),
    branchBases: new Set([...tableBases, ...targets]),
    compared: new Set(comparisons.map(({ target }) => target)),
  };
}
