// Says what an indirect branch may do, from the origins of its target.
import type { Image } from '../../elf/image.js';
import { solePredecessor, type Exit, type Instruction } from '../module/disassembly.js';
import { isCall } from '../decode/forms.js';
import type { BinaryFunction } from '../module/functions.js';
import type { Table, TableReader } from './jump-tables.js';
import { replacesStack } from '../analyses/register-use.js';
import { May, termsOf, type Sum, type Term, type Value } from '../analyses/value-sets.js';

export interface Resolution {
  readonly origins: Value;
  /** The tables of distances that it adds an entry of. */
  readonly tables: readonly Table[];
  /** Where the arrays that it takes a whole address from are indexed from. */
  readonly lookups: readonly number[];
  /** The addresses that it may take as they are. */
  readonly constants: readonly number[];
  readonly exit: Exit;
  /** Whether it may go to any instruction, with or without a label. */
  readonly goesAnywhere: boolean;
  /** Whether its target comes from arithmetic on an address in the code, which no table of distances explains. */
  readonly dependsOnLayout: boolean;
  /** The addresses in question, other than return addresses. */
  readonly layoutBases: readonly number[];
}

function exitOf({ may, terms }: Value): Exit {
  if (may === May.popped && terms.size === 0) return 'return';
  return may & (May.popped | May.fromStack) ? 'either' : 'pointer';
}

/** As `longjmp` and the unwinder do, which go on in the middle of some other function. */
function switchesStack(jump: Instruction): boolean {
  let at = jump.form.control === 'indirect-jump' ? solePredecessor(jump) : undefined;
  while (at?.form.control === 'next' && !replacesStack(at)) at = solePredecessor(at);
  return at?.form.control === 'next';
}

/** The tables that the sums read, and the sums that read none. */
function explainSums(
  reader: TableReader,
  terms: readonly Term[],
  fn: BinaryFunction,
): { tables: Table[]; unexplained: Sum[] } {
  const all = terms.filter((term): term is Sum => term.kind === 'sum');
  const selfBased = new Set(all.flatMap(({ table, address }) => (table === address ? [table] : [])));
  // Where a register may hold several tables, each one's entries are added to its own address.
  const sums = all.filter(
    ({ table, address }) =>
      table === address || !selfBased.has(address) || (table !== undefined && !selfBased.has(table)),
  );
  const found = sums.map((each) => reader.tablesOf(each, fn));
  const explained = new Set(sums.flatMap(({ address }, index) => (found[index].length > 0 ? [address] : [])));
  const unexplained = sums.filter(
    ({ address, table }, index) => found[index].length === 0 && !(table === undefined && explained.has(address)),
  );
  return { tables: found.flat(), unexplained };
}

export function resolve(
  image: Image,
  reader: TableReader,
  branch: Instruction,
  origins: Value,
  fn: BinaryFunction,
): Resolution {
  const may = (bit: number): boolean => (origins.may & bit) !== 0;
  const isJump = !isCall(branch.form);
  const terms = termsOf(origins);
  const offsets = terms.flatMap((term) => (term.kind === 'offset' ? [term.address] : []));
  const { tables: summed, unexplained } = explainSums(reader, terms, fn);
  // Speculative load hardening mixes its state into a table's address, and into the target.
  const masked = offsets.flatMap((address) => (isJump && !image.isCode(address) ? reader.ownTableAt(address, fn) : []));
  const guessed = isJump && may(May.unknownBase) ? reader.anyTableOf(fn) : [];
  const tables = [...new Set([...summed, ...guessed, ...masked])];

  const layoutBases = [...offsets, ...unexplained.map(({ address }) => address)].filter((each) => image.isCode(each));
  const isFromReturn = may(May.computedFromPopped) && tables.length === 0;
  const dependsOnLayout = layoutBases.length > 0 || isFromReturn || (may(May.computed) && may(May.tooMany));
  // The distances in a table are small numbers when they are from a label, so nothing shows where it ends.
  const isUnbounded =
    unexplained.length > 0 ||
    tables.some(({ base }) => image.isCode(base)) ||
    (may(May.unknownBase) && guessed.length === 0);
  // A call of a pointer that is unscrambled, or made from a table of distances, goes to a function.
  const isComputed = may(May.computed) && (isJump || !may(May.computedFromLoad));
  return {
    origins,
    tables,
    lookups: terms.flatMap((term) => (term.kind === 'entry' && term.table !== undefined ? [term.table] : [])),
    constants: terms.flatMap((term) => (term.kind === 'address' ? [term.address] : [])),
    exit: exitOf(origins),
    goesAnywhere: dependsOnLayout || isComputed || (isJump && isUnbounded) || switchesStack(branch),
    dependsOnLayout,
    layoutBases,
  };
}
