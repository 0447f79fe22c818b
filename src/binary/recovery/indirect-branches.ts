// Resolves the indirect branches of the code that is found so far, and gathers the labels of their tables.
import { sortedNumbers } from '../../elf/ranges.js';
import { solePredecessor, type Instruction } from '../module/disassembly.js';
import { looksLikeCode } from '../analyses/address-uses.js';
import { isCall } from '../decode/forms.js';
import type { BinaryFunction } from '../module/functions.js';
import { TableReader, type Table } from './jump-tables.js';
import { ValueSetAnalysis, topOfStackWriter } from '../analyses/value-set-analysis.js';
import { writes } from '../analyses/register-use.js';
import { resolve, type Resolution } from './resolution.js';
import type { Traversal } from './traversal.js';

export class IndirectBranches {
  /** Of each reached indirect jump, indirect call and `ret`. */
  readonly resolutions = new Map<Instruction, Resolution>();
  /** For each table of distances, every place that may be an entry, and where that leads. */
  entries = new Map<Table, Map<number, number>>();
  private readonly reader: TableReader;
  /** For each label that is known so far, the function whose jumps may go to it. */
  private readonly labels = new Map<number, BinaryFunction>();
  /** The addresses that the program holds whole. Anything may jump to them. */
  private readonly held = new Set<number>();
  /** Code that was found only by reading a table on past its sure end. */
  private readonly revealed = new Set<number>();

  constructor(private readonly traversal: Traversal) {
    this.reader = new TableReader(traversal.module);
  }

  /** Whether it plainly takes its target off the stack, as a return does. */
  private isReturn(branch: Instruction): boolean {
    const { module } = this.traversal;
    if (branch.form.control === 'return') return !topOfStackWriter(module, branch);
    const [register] = branch.form.operands;
    let at = solePredecessor(branch);
    while (at?.form.effect.fence) at = solePredecessor(at);
    return at?.form.mnemonic === 'pop' && register >= 0 && writes(at, register) && !topOfStackWriter(module, at);
  }

  /** The function's indirect jumps, other than its returns. */
  jumpsOf(fn: BinaryFunction): Instruction[] {
    return (this.traversal.branches.get(fn) ?? []).filter((branch) => !isCall(branch.form) && !this.isReturn(branch));
  }

  addLabel(address: number, fn: BinaryFunction = this.traversal.module.functions.at(address)!): void {
    if (this.labels.has(address)) return;
    this.labels.set(address, fn);
    this.traversal.changed.add(fn);
  }

  addHeld(address: number): void {
    this.held.add(address);
    this.addLabel(address);
  }

  /** Resolves again where the code has changed. Gives whether that led to new code or labels. */
  resolve(): boolean {
    const { traversal } = this;
    const { module } = traversal;
    const stale = [...traversal.changed];
    traversal.changed.clear();
    const jumps = new Map<BinaryFunction, Instruction[]>();
    const origins = new ValueSetAnalysis(module, {
      isOpen: ({ address }) => module.starts.has(address) || traversal.called.has(address) || this.held.has(address),
      jumpsTo: ({ address }) => {
        const fn = module.starts.has(address) ? undefined : this.labels.get(address);
        return fn && (jumps.get(fn) ?? jumps.set(fn, this.jumpsOf(fn)).get(fn));
      },
    });
    const [tables, constants] = [new Set<Table>(), new Set<number>()];
    for (const fn of stale) {
      for (const branch of traversal.branches.get(fn) ?? []) {
        const resolution = resolve(module.image, this.reader, branch, origins.ofTarget(branch), fn);
        this.resolutions.set(branch, resolution);
        if (!isCall(branch.form)) branch.exit = resolution.exit;
        for (const table of resolution.tables) tables.add(table);
        // Where a register may hold several things, the address of data may be one that never gets this far.
        const isOnly = resolution.origins.may === 0 && resolution.origins.terms.size === 1;
        for (const address of resolution.constants)
          if (module.isOwn(address) && (isOnly || !traversal.data.has(address))) constants.add(address);
      }
    }
    for (const { start } of tables) if (module.image.isCode(start)) traversal.data.add(start);
    // Distances from a label are small numbers, which the data after a table can pass for. They wait for `widen`.
    const sure = [...tables].filter(({ base }) => !module.image.isCode(base));
    for (const { targets, fn } of sure) for (const target of targets) this.addLabel(target, fn);
    for (const address of constants) this.addLabel(address);
    traversal.follow([...constants, ...sure.flatMap(({ targets }) => targets)]);
    return traversal.changed.size > 0;
  }

  /**
   * Reads each table as far as it may go. `dead` is the code that nothing else leads to. Gives whether that led to new
   * code or labels.
   */
  widen(dead: ReadonlySet<number>): boolean {
    const { traversal } = this;
    const all = new Set([...this.resolutions.values()].flatMap(({ tables }) => tables));
    const tables = [...all].sort((a, b) => a.start - b.start);
    const bases = sortedNumbers(tables.map(({ base }) => base));
    const taken = new Set<number>();
    const { code } = traversal.module;
    const isNewCode = (address: number): boolean =>
      code.isReached(address)
        ? this.revealed.has(address) || dead.has(address)
        : !code.at(address).form.isPadding && looksLikeCode(traversal, address);
    this.entries = new Map();
    for (const table of tables) {
      const entries = this.reader.widen(table, bases, (place) => taken.has(place), isNewCode);
      this.entries.set(table, entries);
      for (const place of entries.keys()) taken.add(place);
    }
    const labels = tables.flatMap((table) => this.candidatesIn(table).map((target) => ({ target, table })));
    // The lowest goes first, since its instructions may show a later one to be no label at all.
    for (const { target, table } of labels.sort((a, b) => a.target - b.target)) {
      if (!code.isReached(target) && !this.mayBeNewLabel(target, table)) continue;
      if (traversal.follow([target])) this.revealed.add(target);
      this.addLabel(target, table.fn);
    }
    return traversal.changed.size > 0;
  }

  private mayBeNewLabel(target: number, { base, fn }: Table): boolean {
    const { code, functions } = this.traversal.module;
    const isNear = code.isBoundary(target) || [fn, functions.at(base)].includes(functions.at(target));
    return isNear && looksLikeCode(this.traversal, target, { isInsideFunction: true });
  }

  private candidatesIn(table: Table): number[] {
    const beyond = [...this.entries.get(table)!].filter(([place]) => place < table.start || place >= table.end);
    return [...new Set([...table.targets, ...beyond.map(([, target]) => target)])];
  }

  /** Everywhere that the table may lead. */
  targetsOf(table: Table): number[] {
    return this.candidatesIn(table).filter((target) => this.traversal.module.code.isReached(target));
  }
}
