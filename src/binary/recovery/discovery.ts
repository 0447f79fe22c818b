// Code discovery: decides which executable bytes are code, and finds their direct edges.
//
// It starts from the entries of functions, and then tries each kind of evidence, from the strongest down:
//
//   1. An address that the program takes or stores is code, unless it is read as data or does not decode well.
//   2. The targets of indirect branches are code.
//   3. What decodes well in the gaps between known code is code.
//   4. So is what a jump table leads to, when it is read past its sure end.
//   5. So is what the assembly text writes as instructions, if there is such a text.
//
// Whenever one gives new code, the search starts again from the first. Each step judges all its candidates against the
// same graph before it acts on any, so their order does not matter.
import type { Range } from '../../elf/ranges.js';
import { isReadAsData } from '../analyses/address-uses.js';
import { isInstructionBoundary, type BinaryContext } from '../cfg/context.js';
import { isMadeByLinker, type CodePointer } from '../module/code-pointers.js';
import type { Instruction } from '../module/instruction.js';
import type { Module } from '../module/module.js';
import { Gaps } from './gaps.js';
import { IndirectBranches } from './indirect-branches.js';
import type { Table } from './jump-tables.js';
import type { Resolution } from './resolution.js';
import { possibleTargetsOf, type TableEntries } from './table-extent.js';
import { Traversal, type TraversalNotes } from './traversal.js';
import { looksLikeCode } from './trial-disassembly.js';
import { unexplainedLabels, untypedLabelsOf } from './untyped-labels.js';

/** What the text that a file was assembled from says of its bytes. */
export interface Statements {
  /** The ranges that are written as instructions, in address order. */
  readonly instructions: readonly Range[];
  /**
   * Whether the text was lifted, which is to say recovered from an object. It then has a compiler's tables without
   * saying which they are.
   */
  readonly isLifted: boolean;
  /** The entry stubs of the sections that keep their old layout. Any code may come to one, by any arithmetic. */
  readonly stubs: readonly number[];
  isWrittenAsData(address: number): boolean;
}

/** The result of this phase. Its graph has every direct edge, and no indirect one. */
export interface Discovery extends BinaryContext {
  readonly notes: TraversalNotes;
  readonly statements: Statements | undefined;
  /** Of each indirect jump, indirect call and `ret`. */
  readonly resolutions: ReadonlyMap<Instruction, Resolution>;
  /** For each relative jump table, every place that may be an entry, and where that leads. */
  readonly tables: ReadonlyMap<Table, TableEntries>;
  /** For each such table, the instructions that it may lead to. */
  readonly tableTargets: ReadonlyMap<Table, readonly number[]>;
  /** Where data starts among the code. */
  readonly data: ReadonlySet<number>;
  /** Code inside a function to which nothing was seen to lead, and such code outside any function. */
  readonly deadCode: ReadonlySet<number>;
  readonly strayCode: ReadonlySet<number>;
  /** Code that only the text shows to be such. */
  readonly statedCode: readonly number[];
  /** The landing pads that no call leads to, as with -fnon-call-exceptions. The unwinder's return is their fence. */
  readonly orphanPads: readonly number[];
  /** Executable bytes that are neither code, nor data, nor padding. */
  readonly unexplained: readonly Range[];
  /** Where the text has instructions that the program reads as data. */
  readonly readAsData: readonly number[];
}

/** Whether data holds the pointer, or the linker will store it. One in an instruction's own operand is a code reference. */
export function isStoredPointer({ cfg, image }: BinaryContext, pointer: CodePointer): boolean {
  return !cfg.covering(pointer.place) || isMadeByLinker(image, pointer);
}

/** Consecutive instructions of the text that are not in the graph. */
interface UnreachedText {
  readonly start: number;
  /** Whether the program is seen to read some of it as data. */
  isData: boolean;
}

class CodeFinder {
  private readonly traversal: Traversal;
  private readonly context: BinaryContext;
  private readonly branches: IndirectBranches;
  private readonly gaps: Gaps;
  private readonly data: Set<number>;
  /** Those of `data` that are there only because they do not decode well. */
  private readonly undecided = new Set<number>();
  private readonly statedCode: number[] = [];
  /** The address-taken places that have yet to be judged. */
  private candidates: number[] = [];
  /** How many of the traversal's code references have been looked at. */
  private referencesSeen = 0;

  constructor(
    module: Module,
    private readonly statements: Statements | undefined,
  ) {
    this.traversal = new Traversal(module);
    this.context = this.traversal.context;
    this.data = new Set(module.dataObjects.keys());
    this.branches = new IndirectBranches(this.traversal, this.data);
    this.gaps = new Gaps(this.traversal, this.branches, this.data);
  }

  /** Looks at the code references that are new. Notes those that are read as data, and returns the addresses taken. */
  private takeNewReferences(): number[] {
    const { context } = this;
    const references = this.traversal.codeReferences.slice(this.referencesSeen);
    this.referencesSeen += references.length;
    for (const reference of references) {
      if (context.cfg.covering(reference.target) || !isReadAsData(context, reference)) continue;
      this.data.add(reference.target);
      this.undecided.delete(reference.target);
    }
    return references.filter(({ isAccess }) => !isAccess).map(({ target }) => target);
  }

  /** Follows those of the addresses that decode well, and takes the others for data. */
  private judgeByTrial(addresses: readonly number[]): void {
    const { context } = this;
    const isCode = (address: number): boolean =>
      looksLikeCode(context, this.data, address, { isInsideFunction: context.functions.at(address)!.isSized });
    const code = new Set(addresses.filter(isCode));
    for (const address of addresses.filter((each) => !code.has(each))) {
      this.data.add(address);
      this.undecided.add(address);
    }
    this.traversal.follow(code, { isGuess: true });
  }

  /**
   * Step 1: judges whether each address that is taken or stored is code. Returns whether there was any left to judge.
   */
  private followAddressTaken(): boolean {
    const { context } = this;
    const taken = [...this.candidates, ...this.takeNewReferences()];
    const open = [...new Set(taken)].filter((address) => !context.cfg.covering(address) && !this.data.has(address));
    // An address at which the linear sweep found no instruction waits until the others are judged, since it may turn
    // out to lie inside one of their instructions.
    const inStep = open.filter((address) => isInstructionBoundary(context, address));
    const judged = inStep.length > 0 ? inStep : open;
    this.candidates = inStep.length > 0 ? open.filter((address) => !isInstructionBoundary(context, address)) : [];
    this.judgeByTrial(judged);
    for (const address of taken) if (context.cfg.has(address)) this.branches.addAddressTaken(address);
    return judged.length > 0;
  }

  /** The runs of the text's instructions that are not in the graph, without any padding that they open with. */
  private unreachedText(): UnreachedText[] {
    const { code, cfg } = this.context;
    const runs: UnreachedText[] = [];
    let endOfRun = -1;
    for (const { start, end } of this.statements?.instructions ?? []) {
      if (cfg.covering(start) || !code.isOwn(start)) continue;
      if (start !== endOfRun) {
        if (code.at(start).form.isPadding) continue;
        runs.push({ start, isData: false });
      }
      endOfRun = end;
      for (let address = start; address < end; address++)
        if (this.data.has(address) && !this.undecided.has(address)) runs.at(-1)!.isData = true;
    }
    return runs;
  }

  /**
   * Step 5: follows what the text writes as instructions, unless it is read as data. Returns whether it found new code.
   */
  private followStatements(): boolean {
    const roots = this.unreachedText()
      .filter(({ isData }) => !isData)
      .map(({ start }) => start);
    for (const root of roots) this.statedCode.push(root);
    return this.traversal.follow(roots);
  }

  /** Tries the steps in order, up to the first that makes progress. Returns whether one did. */
  private takeOneStep(): boolean {
    const followAllAddressTaken = (): void => {
      while (this.followAddressTaken());
    };
    return (
      this.followAddressTaken() ||
      this.branches.resolve() ||
      this.gaps.explain(followAllAddressTaken) ||
      this.branches.widenTables(this.gaps.deadCode) ||
      this.followStatements()
    );
  }

  run(): Discovery {
    const { context, traversal, branches, gaps } = this;
    const { cfg, code } = context;
    traversal.follow([...context.functionEntries.keys(), ...(this.statements?.stubs ?? [])]);
    const orphanPads = context.callSites.map(({ pad }) => pad).filter((pad) => code.isOwn(pad) && !cfg.has(pad));
    traversal.follow(orphanPads);
    const stored = context.codePointers.filter((pointer) => isStoredPointer(context, pointer));
    this.candidates = [
      ...untypedLabelsOf(context).map(({ address }) => address),
      ...stored.map(({ target }) => target),
    ];
    while (this.takeOneStep());
    traversal.finish();

    const reachedTargets = ([table, entries]: [Table, TableEntries]): [Table, number[]] => [
      table,
      possibleTargetsOf(table, entries).filter((target) => cfg.has(target)),
    ];
    return {
      ...context,
      notes: traversal,
      statements: this.statements,
      resolutions: branches.resolutions,
      tables: branches.tables,
      tableTargets: new Map(Array.from(branches.tables, reachedTargets)),
      data: this.data,
      deadCode: gaps.deadCode,
      strayCode: gaps.strayCode,
      statedCode: this.statedCode,
      orphanPads,
      unexplained: [...unexplainedLabels(context, this.undecided), ...gaps.unexplained],
      readAsData: this.unreachedText().map(({ start }) => start),
    };
  }
}

export function discoverCode(module: Module, statements?: Statements): Discovery {
  return new CodeFinder(module, statements).run();
}
