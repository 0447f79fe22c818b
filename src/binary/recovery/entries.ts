// Decides how control can come to each address in code that the program holds.
//
// Any such address may be jumped to from its own function. It is also an entry, unless it is seen to be kept only in a
// table of that function's own, or to be there only to name an instruction.
import { SectionType, SymbolType } from '../../elf/elf.js';
import type { PlacedSymbol } from '../../elf/image.js';
import type { Range } from '../../elf/ranges.js';
import { R_X86_64_64 } from '../../elf/relocations.js';
import type { Instruction } from '../module/disassembly.js';
import { isStored, type Discovery } from './discovery.js';
import { readDistances } from './relative-pointers.js';
import { checksReturnAddress, isReadAsData } from '../analyses/address-uses.js';
import { isCall } from '../decode/forms.js';
import { isOutOfLinePart, type BinaryFunction } from '../module/functions.js';
import { isSideTable, LONGEST_HOLE, type Pointer } from '../module/code-pointers.js';
import { TableAccess, type Access } from './table-escape.js';

/** A place where code is entered other than from the instruction before, or a jump of the same function. */
export interface Entry {
  /** Whether code that the file does not show can come here. If not, its callers answer for what they pass. */
  exposed: boolean;
  /** Whether any indirect branch can come here. */
  isAddressTaken: boolean;
  /** Whether some indirect branch is seen to. If not, its address may be taken just to name the instruction. */
  isBranchedTo: boolean;
  /** Whether it is taken for code only because it decodes like code. */
  guessed: boolean;
}

/** Each entry's routine holds all that its jumps lead to. Past this many, the labels become routines themselves. */
const MOST_ENTRIES_WITH_LABELS = 8;

const LONGEST_STAMP = 4;

export class Entries {
  readonly all = new Map<number, Entry>();
  /** What the indirect jumps of each function may go to. */
  readonly labels = new Map<BinaryFunction, Set<number>>();
  /** Instructions that a table names, or whose bytes are accessed, and which must therefore stay at their labels. */
  readonly identified = new Set<number>();
  /** Labels that name an enclave instruction for the handler of its faults. */
  readonly markers = new Set<number>();
  private readonly branchedTo = new Set<number>();
  private readonly access: TableAccess;
  private readonly isWholeProgram: boolean;

  constructor(private readonly discovery: Discovery) {
    const { module, traversal, gaps, stated } = discovery;
    this.access = new TableAccess(discovery);
    const { fixedAddresses, sections, entry } = module.image.elf;
    const isStatic = fixedAddresses && sections.every(({ type }) => type !== SectionType.dynamic);
    this.isWholeProgram = isStatic && module.names.at(entry) === '_start';
    for (const [address, exposed] of module.starts) this.enter(address).exposed = exposed;
    for (const address of traversal.called) this.enter(address);
    for (const address of module.handlers.keys()) this.identified.add(address);
    for (const address of module.objects.keys()) if (module.code.isReached(address)) this.identified.add(address);
    const functionsAndCallees = new Set(this.all.keys());

    for (const address of [...gaps.stray, ...stated]) this.enter(address).exposed = true;
    for (const address of discovery.labels) if (module.code.isReached(address)) this.expose(address, false);
    this.addMentions(functionsAndCallees);
    this.addPointers(functionsAndCallees);
    this.addTables();
    this.addDeadCode();
    this.splitCrowdedFunctions();
    for (const [address, entry] of this.all) {
      entry.isBranchedTo = this.branchedTo.has(address);
      entry.guessed &&= !entry.isBranchedTo;
    }
  }

  isBranchedTo(address: number): boolean {
    return this.branchedTo.has(address);
  }

  private enter(address: number): Entry {
    const guessed = this.discovery.traversal.guessed.has(address);
    const entry = this.all.get(address) ?? { exposed: false, isAddressTaken: false, isBranchedTo: false, guessed };
    return this.all.set(address, entry).get(address)!;
  }

  /** No convention calls an enclave instruction, which takes its leaf in %eax, in the middle of a function. */
  private isMarker(address: number): boolean {
    const { code, starts } = this.discovery.module;
    const { form, predecessors } = code.at(address);
    return (
      form.mnemonic.startsWith('encl') && !starts.has(address) && predecessors.some(({ next }) => next === address)
    );
  }

  private expose(address: number, isAddressTaken: boolean = true): void {
    const entry = this.enter(address);
    if (this.isMarker(address)) this.markers.add(address);
    else entry.exposed = true;
    entry.isAddressTaken ||= isAddressTaken || this.markers.has(address);
  }

  private addLabel(address: number, fn: BinaryFunction = this.discovery.module.functions.at(address)!): void {
    (this.labels.get(fn) ?? this.labels.set(fn, new Set()).get(fn)!).add(address);
  }

  private addTarget(address: number, access: Access, fn?: BinaryFunction): void {
    this.addLabel(address, fn);
    if (access === 'anyone' && !this.isOnlyForThisFile(address)) this.expose(address);
    else if (access !== 'own') this.enter(address).isAddressTaken = true;
  }

  /**
   * At fixed addresses, many a number looks like a label. With no library beside the file and no caller, only its own branches can
   * go into the middle of a function, and those are checked.
   */
  private isOnlyForThisFile(address: number): boolean {
    const { functions, starts } = this.discovery.module;
    const { isCode, isSized } = functions.at(address)!;
    return this.isWholeProgram && isCode && isSized && !starts.has(address) && !this.isMarker(address);
  }

  /** Gives whether an instruction starts there. One that only holds the address must stay whole. */
  private isInstruction(address: number): boolean {
    const { code } = this.discovery.module;
    const instruction = code.isReached(address) ? undefined : code.covering(address);
    if (instruction) this.identified.add(instruction.address);
    return code.isReached(address);
  }

  private addMentions(functions: ReadonlySet<number>): void {
    const { module, traversal, branches } = this.discovery;
    for (const mention of traversal.mentions) {
      const { target, isAccess } = mention;
      if (!this.isInstruction(target)) continue;
      if (isAccess || (!functions.has(target) && isReadAsData(module.code, mention))) this.identified.add(target);
      if (!isAccess && !checksReturnAddress(module.code, mention)) this.addTarget(target, 'anyone');
    }
    for (const [branch, { constants, layoutBases }] of branches.resolutions) {
      for (const base of layoutBases) if (module.code.isReached(base)) this.branchedTo.add(base);
      for (const address of constants.filter((each) => module.code.isReached(each))) {
        this.addTarget(address, isCall(branch.form) ? 'anyone' : 'own', module.functions.at(branch.address));
        this.branchedTo.add(address);
      }
    }
  }

  /** The pointers in groups: each has the labels of one function, or else a single pointer. */
  private runsOf(pointers: readonly Pointer[], functions: ReadonlySet<number>): Pointer[][] {
    const { module } = this.discovery;
    const runs: Pointer[][] = [];
    const ownerOf = ({ target }: Pointer): unknown => (functions.has(target) ? {} : module.functions.at(target));
    for (const [index, pointer] of pointers.entries()) {
      const previous: Pointer | undefined = pointers[index - 1];
      const goesOn =
        previous !== undefined &&
        ownerOf(previous) === ownerOf(pointer) &&
        pointer.place - previous.place <= 8 * LONGEST_HOLE &&
        module.image.regionAt(previous.place) === module.image.regionAt(pointer.place);
      if (goesOn) runs.at(-1)!.push(pointer);
      else runs.push([pointer]);
    }
    return runs;
  }

  private addPointers(functions: ReadonlySet<number>): void {
    const { module } = this.discovery;
    const { image } = module;
    const pointers = module.pointers.filter(
      (pointer) => isStored(module, pointer) && this.isInstruction(pointer.target),
    );
    for (const run of this.runsOf(pointers, functions)) {
      const [{ place: start, target }] = run;
      const range = { start, end: run.at(-1)!.place + 8 };
      const region = image.regionAt(start)!;
      const isLookedUp = this.access.isLookedUp(range);
      const isLabel = !functions.has(target) && module.functions.at(target)!.ranges[0].start !== target;
      const access = isLabel ? this.access.toPointers(range, module.functions.at(target)!) : 'anyone';
      const isBranchedTo =
        isLookedUp ||
        access !== 'anyone' ||
        (!isSideTable(region) && this.access.isLookedUpBackwards(range, module.functions.at(target)));
      for (const pointer of run) {
        if (isBranchedTo) this.branchedTo.add(pointer.target);
        const isOfFunction = functions.has(pointer.target) && this.isLiftedVariable(pointer);
        if (isSideTable(region) && !isLookedUp && !isOfFunction)
          this.addSite(pointer.target, functions, this.access.isExported(region));
        else this.addTarget(pointer.target, access);
      }
    }
  }

  /** A variable of C's can be in any section, and what it holds of a function is there to be called. */
  private isLiftedVariable({ place }: Pointer): boolean {
    const { module, statements } = this.discovery;
    const { relocations, symbols } = module.image;
    if (!statements?.isLifted || !isSideTable(module.image.regionAt(place)!)) return false;
    const holds = ({ type, address, size }: PlacedSymbol): boolean =>
      type === SymbolType.object && address <= place && place < address + size;
    return relocations.get(place)?.type === R_X86_64_64 && symbols.some(holds);
  }

  /** What a side table names. It is an entry only if nothing else leads there, or other files can read the table. */
  private addSite(address: number, functions: ReadonlySet<number>, isExported: boolean): void {
    const { code, handlers } = this.discovery.module;
    const { predecessors } = code.at(address);
    const isHandler = predecessors.some((other) => handlers.get(other.address) === address);
    const isEntry =
      functions.has(address) || predecessors.length === 0 || (isExported && !isHandler && !handlers.has(address));
    if (!isHandler && !this.discovery.traversal.guessed.has(address)) this.identified.add(address);
    this.addTarget(address, isEntry ? 'anyone' : 'own');
  }

  private addTables(): void {
    const { module, branches } = this.discovery;
    const called = new Set([...branches.resolutions].flatMap(([{ form }, { tables }]) => (isCall(form) ? tables : [])));
    const explained = new Set<number>();
    for (const [table, entries] of branches.entries) {
      const access = called.has(table) ? 'anyone' : this.access.toDistances(table);
      for (const place of entries.keys()) explained.add(place);
      for (const target of branches.targetsOf(table)) {
        const fn = module.functions.at(target)!;
        // A part that lies out of line counts as a function of its own once its owner's name is lost.
        const isPart = !fn.isNamed || isOutOfLinePart(fn);
        const own = !this.all.has(target) ? 'own' : isPart ? 'file' : 'anyone';
        this.addTarget(target, access === 'anyone' ? access : own, table.fn);
        this.branchedTo.add(target);
      }
    }
    for (const { target, isSure } of readDistances(module, (place) => explained.has(place)))
      this.addTarget(target, isSure ? 'anyone' : 'file');
  }

  /** Generators write `rep ret` as bytes, and some put one after a jump. With code on both sides, it is no table. */
  private isLoneReturn(address: number): boolean {
    const { module, statements } = this.discovery;
    const { form, next } = module.code.at(address);
    const before = module.code.covering(address - 1);
    const followsCode = before && (before.predecessors.length > 0 || !statements!.isWrittenAsData(before.address));
    const isAlone = followsCode === true && !statements!.isWrittenAsData(next);
    return form.mnemonic === 'ret' && form.length === 2 && isAlone && module.functions.at(address)!.isSized;
  }

  /** Code that nothing is seen to lead to is a label too. If it is written as data it may be that, and is kept apart. */
  private addDeadCode(): void {
    const { module, gaps, statements, traversal } = this.discovery;
    const { image } = module;
    // No code can read a section in which nothing but functions is named.
    const named = [...traversal.data, ...traversal.mentions.map(({ target }) => target), ...this.discovery.labels];
    const readable = new Set(
      named.filter((address) => !module.starts.has(address)).map((each) => image.regionAt(each)),
    );
    for (const address of gaps.dead) {
      const mayBeData =
        statements?.isWrittenAsData(address) && !this.isLoneReturn(address) && readable.has(image.regionAt(address));
      if (mayBeData && !this.branchedTo.has(address))
        Object.assign(this.enter(address), { guessed: true, exposed: true });
      else this.addLabel(address);
    }
  }

  private splitCrowdedFunctions(): void {
    const { module, branches } = this.discovery;
    const counts = new Map<BinaryFunction | undefined, number>();
    for (const fn of Array.from(this.all.keys(), (address) => module.functions.at(address)))
      counts.set(fn, (counts.get(fn) ?? 0) + 1);
    for (const [fn, labels] of this.labels) {
      if ((counts.get(fn) ?? 0) <= MOST_ENTRIES_WITH_LABELS || branches.jumpsOf(fn).length === 0) continue;
      for (const address of labels) if (this.branchedTo.has(address)) this.enter(address).isAddressTaken = true;
    }
  }

  /** Exported labels with no type, on bytes that do not decode well and that no code reads. */
  doubtfulLabels(): Range[] {
    const { module, rejected } = this.discovery;
    const { image, code, functions } = module;
    return image.symbols
      .filter(({ type, exported, address }) => type === SymbolType.none && exported && rejected.has(address))
      .filter(({ address }) => !code.covering(address) && !code.at(address).form.isPadding)
      .map(({ address, size }) => ({
        start: address,
        end: size > 0 ? address + size : functions.at(address)!.ranges[0].end,
      }))
      .filter((range) => !this.leadsNowhere(range));
  }

  /** A few bytes that neither leave nor run into code are no function. isa-l stamps its versions so. */
  private leadsNowhere({ start, end }: Range): boolean {
    const { code, image } = this.discovery.module;
    if (end - start > LONGEST_STAMP || !image.elf.relocatable || code.isReached(end)) return false;
    const stays = ({ form, reference, next }: Instruction): boolean =>
      form.control === 'next' || form.control === 'invalid' || (form.control === 'branch' && reference === next);
    return code.sweep({ start, end }).every(stays);
  }
}
