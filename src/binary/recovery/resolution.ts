// Says what an indirect branch may do, from the value set of its target.
//
// A value set says how the target may have been made: see analyses/value-sets.ts. A *base* is an address to which an
// offset is added.
import { followsStackSwitch } from '../analyses/idioms.js';
import { May, mayBe, termsOf, termsOfKind, type BasePlusEntry, type ValueSet } from '../analyses/value-sets.js';
import type { Exit } from '../cfg/cfg.js';
import type { BinaryContext } from '../cfg/context.js';
import { isCall } from '../decode/form.js';
import type { BinaryFunction } from '../module/functions.js';
import type { Instruction } from '../module/instruction.js';
import type { Table, TableReader } from './jump-tables.js';

export interface Resolution {
  /** What its target may be. */
  readonly values: ValueSet;
  /** The relative jump tables that it adds an entry of. */
  readonly tables: readonly Table[];
  /** Where the arrays are indexed from that it takes a whole address from, as in `jmp *table(,%rax,8)`. */
  readonly pointerArrays: readonly number[];
  /** The addresses that it may take as they are, as in `lea label(%rip), %rax; jmp *%rax`. */
  readonly constants: readonly number[];
  readonly exit: Exit;
  /** Whether it may go to any instruction, with or without a label. */
  readonly goesAnywhere: boolean;
  /** Whether its target comes from arithmetic on an address of code, which no jump table explains. */
  readonly dependsOnLayout: boolean;
  /** The addresses of code that such arithmetic starts from, other than return addresses. */
  readonly layoutBases: readonly number[];
}

/**
 * A target that is surely popped off the stack makes a return. One that only may come from the stack may make either.
 */
function exitOf(values: ValueSet): Exit {
  if (values.may === May.popped && values.terms.size === 0) return 'return';
  return mayBe(values, May.popped | May.fromStack) ? 'either' : 'pointer';
}

/**
 * Where one register may hold either of two compiler's tables, the value set pairs each with the entries of both. This
 * drops the crossed pairs, since each table's entries are added to its own address.
 */
function withoutCrossedPairs(sums: readonly BasePlusEntry[]): BasePlusEntry[] {
  const selfBased = new Set(sums.filter(({ table, address }) => table === address).map(({ address }) => address));
  const isCrossed = ({ table, address }: BasePlusEntry): boolean =>
    table !== address && selfBased.has(address) && (table === undefined || selfBased.has(table));
  return sums.filter((sum) => !isCrossed(sum));
}

/** Finds the table behind each base plus an entry. Returns those tables, and the bases for which there is none. */
function explainSums(
  reader: TableReader,
  values: ValueSet,
  fn: BinaryFunction,
): { tables: Table[]; unexplainedBases: number[] } {
  const sums = withoutCrossedPairs(termsOfKind(values, 'base-plus-entry'));
  const tables = sums.flatMap((sum) => reader.tableOf(sum, fn) ?? []);
  // An entry from an unknown place is taken to come from the table that explains its base.
  const isExplained = (sum: BasePlusEntry): boolean =>
    reader.tableOf(sum, fn) !== undefined ||
    (sum.table === undefined && tables.some(({ base }) => base === sum.address));
  return { tables, unexplainedBases: sums.filter((sum) => !isExplained(sum)).map(({ address }) => address) };
}

/** `values` is what the value-set analysis says of the branch's target, and `fn` is the branch's function. */
export function resolveBranch(
  { image, cfg }: BinaryContext,
  reader: TableReader,
  branch: Instruction,
  values: ValueSet,
  fn: BinaryFunction,
): Resolution {
  const isJump = !isCall(branch.form);
  const derivedFrom = termsOfKind(values, 'derived').map(({ address }) => address);
  const { tables: summed, unexplainedBases } = explainSums(reader, values, fn);
  // Speculative load hardening mixes its state into a table's address, and into the target.
  const maskedStarts = isJump ? derivedFrom.filter((address) => !image.isCode(address)) : [];
  const masked = maskedStarts.flatMap((start) => reader.compilerTableAt(start, fn) ?? []);
  // An entry that is added to an unknown base may belong to any table that the function refers to.
  const guessed = isJump && mayBe(values, May.unknownBase) ? reader.compilerTablesOf(fn) : [];
  const tables = [...new Set([...summed, ...guessed, ...masked])];

  const layoutBases = [...derivedFrom, ...unexplainedBases].filter((address) => image.isCode(address));
  const movesReturnAddress = mayBe(values, May.computedFromPopped) && tables.length === 0;
  // A set that overflows drops its terms, and an address of code may have been among them.
  const mayHaveLostBases = mayBe(values, May.computed) && mayBe(values, May.tooMany);
  const dependsOnLayout = layoutBases.length > 0 || movesReturnAddress || mayHaveLostBases;

  // Offsets from a label are small numbers, so nothing shows where a table of them ends.
  const hasUnboundedTable =
    unexplainedBases.length > 0 ||
    tables.some(({ base }) => image.isCode(base)) ||
    (mayBe(values, May.unknownBase) && guessed.length === 0);
  // A call whose target is computed from a load is taken to go to a function: it unscrambles a stored pointer, or reads
  // a relative table of functions. Any other arithmetic may lead to any instruction.
  const isComputed = mayBe(values, May.computed) && (isJump || !mayBe(values, May.computedFromLoad));
  return {
    values,
    tables,
    pointerArrays: termsOfKind(values, 'table-entry').flatMap(({ table }) => table ?? []),
    constants: termsOfKind(values, 'address').map(({ address }) => address),
    exit: exitOf(values),
    goesAnywhere: dependsOnLayout || isComputed || (isJump && hasUnboundedTable) || followsStackSwitch(cfg, branch),
    dependsOnLayout,
    layoutBases,
  };
}

/**
 * Whether the target may be an address that the program does not hold anywhere, because the branch computes it. A jump
 * that only switches stacks, as `longjmp` does, takes a whole pointer: to a label, or to the instruction after a call.
 */
function computesTarget({ goesAnywhere, values }: Resolution): boolean {
  if (!goesAnywhere) return false;
  const isDerived = termsOf(values).some(({ kind }) => kind === 'derived' || kind === 'base-plus-entry');
  return isDerived || mayBe(values, May.computed | May.unknownBase | May.tooMany);
}

/** The addresses near which control may land on any instruction: the branches that compute targets, and their bases. */
export function computedBranchSites(resolutions: ReadonlyMap<Instruction, Resolution>): number[] {
  return [...resolutions]
    .filter(([, resolution]) => computesTarget(resolution))
    .flatMap(([{ address }, { layoutBases, tables }]) => [address, ...layoutBases, ...tables.map(({ base }) => base)]);
}
