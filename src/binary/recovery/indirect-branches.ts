// Resolves the indirect branches of the code that is found so far, and follows the labels that they lead to.
//
// New labels bring new edges, which can change what a register holds at a branch. So a function is resolved again
// whenever it has changed.
//
// The *sure part* of a jump table is the entries that certainly belong to it. To *widen* a table is to read on past
// those.
import { sortedNumbers } from '../../elf/ranges.js';
import { getOrAdd } from '../../support/maps.js';
import { isPlainReturn } from '../analyses/idioms.js';
import { ValueSetAnalysis, type KnownEntries } from '../analyses/value-set-analysis.js';
import { isInstructionBoundary, type BinaryContext } from '../cfg/context.js';
import { isCall } from '../decode/form.js';
import type { BinaryFunction } from '../module/functions.js';
import type { Instruction } from '../module/instruction.js';
import { TableReader, type Table } from './jump-tables.js';
import { resolveBranch, type Resolution } from './resolution.js';
import { possibleEntriesOf, possibleTargetsOf, type TableEntries } from './table-extent.js';
import type { Traversal, TraversalNotes } from './traversal.js';
import { looksLikeCode } from './trial-disassembly.js';

/** The function's indirect jumps, other than its returns. A `ret` to an address that the function pushed is one. */
export function indirectJumpsOf(context: BinaryContext, notes: TraversalNotes, fn: BinaryFunction): Instruction[] {
  const branches = notes.indirectBranches.get(fn) ?? [];
  return branches.filter((branch) => !isCall(branch.form) && !isPlainReturn(context, branch));
}

export class IndirectBranches {
  /** Of each indirect jump, indirect call and `ret` in the graph. */
  readonly resolutions = new Map<Instruction, Resolution>();
  /** Each relative jump table, in address order, as `widenTables` last read it. */
  readonly tables = new Map<Table, TableEntries>();
  private readonly context: BinaryContext;
  private readonly reader: TableReader;
  /** For each label that is known so far, the function whose jumps may go to it. */
  private readonly labels = new Map<number, BinaryFunction>();
  /** The labels that the program holds pointers to. Anything may jump to them. */
  private readonly addressTaken = new Set<number>();
  /** Code that was found only by reading a table past its sure part. */
  private readonly foundByWidening = new Set<number>();

  /** `data` is where data starts among the code. The tables that are found there are added to it. */
  constructor(
    private readonly traversal: Traversal,
    private readonly data: Set<number>,
  ) {
    this.context = traversal.context;
    this.reader = new TableReader(this.context);
  }

  /** Notes that the indirect jumps of `fn` may go to the address. */
  addLabel(address: number, fn: BinaryFunction = this.context.functions.at(address)!): void {
    if (this.labels.has(address)) return;
    this.labels.set(address, fn);
    this.traversal.changed.add(fn);
  }

  addAddressTaken(address: number): void {
    this.addressTaken.add(address);
    this.addLabel(address);
  }

  /** The entries and the indirect edges as far as they are known. They hold until the graph next grows. */
  private knownEntries(): KnownEntries {
    const { context, traversal } = this;
    const { functionEntries } = context;
    const jumps = new Map<BinaryFunction, Instruction[]>();
    return {
      isEntry: ({ address }) =>
        functionEntries.has(address) || traversal.callTargets.has(address) || this.addressTaken.has(address),
      jumpsTo: ({ address }) => {
        const fn = functionEntries.has(address) ? undefined : this.labels.get(address);
        return fn && getOrAdd(jumps, fn, () => indirectJumpsOf(context, traversal, fn));
      },
    };
  }

  /** Resolves the branches of each function that has changed, and returns their new resolutions. */
  private resolveChangedFunctions(): Resolution[] {
    const { context, traversal } = this;
    const changed = [...traversal.changed];
    traversal.changed.clear();
    const analysis = new ValueSetAnalysis(context, this.knownEntries());
    const resolved: Resolution[] = [];
    for (const fn of changed) {
      for (const branch of traversal.indirectBranches.get(fn) ?? []) {
        const resolution = resolveBranch(context, this.reader, branch, analysis.targetOf(branch), fn);
        this.resolutions.set(branch, resolution);
        if (!isCall(branch.form)) traversal.setExit(branch, resolution.exit);
        resolved.push(resolution);
      }
    }
    return resolved;
  }

  /**
   * The constant targets to follow as code. One that is known as data is left out, since it may reach the branch only
   * on a path that never runs, unless the branch has no other target.
   */
  private constantLabelsOf({ values, constants }: Resolution): number[] {
    const isOnlyTarget = values.may === 0 && values.terms.size === 1;
    return constants.filter((address) => this.context.code.isOwn(address) && (isOnlyTarget || !this.data.has(address)));
  }

  /** Resolves again where the code has changed, and follows the sure targets. Returns whether anything changed again. */
  resolve(): boolean {
    const { image } = this.context;
    const resolved = this.resolveChangedFunctions();
    const constants = new Set(resolved.flatMap((resolution) => this.constantLabelsOf(resolution)));
    const tables = [...new Set(resolved.flatMap((resolution) => resolution.tables))];
    for (const { start } of tables) if (image.isCode(start)) this.data.add(start);
    // Offsets from a label are small numbers, which the data after a table can pass for. They wait for `widenTables`.
    const sure = tables.filter(({ base }) => !image.isCode(base));
    for (const { targets, fn } of sure) for (const target of targets) this.addLabel(target, fn);
    for (const address of constants) this.addLabel(address);
    this.traversal.follow([...constants, ...sure.flatMap(({ targets }) => targets)]);
    return this.traversal.changed.size > 0;
  }

  /** Fills `tables` afresh with every place that may be an entry of each table. */
  private readPossibleEntries(deadCode: ReadonlySet<number>): void {
    const { context } = this;
    const all = new Set([...this.resolutions.values()].flatMap(({ tables }) => tables));
    const tables = [...all].sort((a, b) => a.start - b.start);
    const bases = sortedNumbers(tables.map(({ base }) => base));
    const claimed = new Set<number>();
    const isOnlyReachableByTable = (address: number): boolean =>
      context.cfg.has(address)
        ? this.foundByWidening.has(address) || deadCode.has(address)
        : !context.code.at(address).form.isPadding && looksLikeCode(context, this.data, address);
    this.tables.clear();
    for (const table of tables) {
      const entries = possibleEntriesOf(context, table, { bases, claimed, isOnlyReachableByTable });
      this.tables.set(table, entries);
      for (const place of entries.keys()) claimed.add(place);
    }
  }

  /** Whether a target that is not in the graph may be code. Far from the table's function, the sweep must agree. */
  private mayBeNewLabel(target: number, { base, fn }: Table): boolean {
    const { context } = this;
    const home = context.functions.at(target);
    const isLikely = home === fn || home === context.functions.at(base) || isInstructionBoundary(context, target);
    return isLikely && looksLikeCode(context, this.data, target, { isInsideFunction: true });
  }

  /**
   * Reads each table as far as it may go, and follows its targets. `deadCode` is the code to which nothing else is seen to
   * lead. Returns whether that gave new code or labels.
   */
  widenTables(deadCode: ReadonlySet<number>): boolean {
    this.readPossibleEntries(deadCode);
    const candidates = [...this.tables].flatMap(([table, entries]) =>
      possibleTargetsOf(table, entries).map((target) => ({ target, table })),
    );
    // The lowest goes first, since its instructions may show a later one to be no label at all.
    for (const { target, table } of candidates.sort((a, b) => a.target - b.target)) {
      if (!this.context.cfg.has(target) && !this.mayBeNewLabel(target, table)) continue;
      const wasNew = this.traversal.follow([target]);
      if (wasNew) this.foundByWidening.add(target);
      this.addLabel(target, table.fn);
    }
    return this.traversal.changed.size > 0;
  }
}
