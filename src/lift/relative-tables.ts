// For each entry of a table of distances to code, which instruction does it lead to?
//
//     table:  .long case0-table        # R_X86_64_PC32  .text + case0
//             .long case1-table        # R_X86_64_PC32  .text + case1 + 4
//
// A PC-relative relocation counts from its own place, so its addend is the target plus the entry's offset in the table.
// That offset is the entry's *bias*. To take it off, the table's start, its *base*, has to be found, and an object has
// no label for that. Some tables have no base, and each entry counts from itself: `.long handler-.`.
//
// The likely bases are tried in turn. One is taken only if it is the sole one that makes sense of the entries;
// otherwise the object is refused.
import { termsOf } from '../binary/analyses/value-sets.js';
import { isPcRelative } from '../binary/module/code-pointers.js';
import { SymbolType } from '../elf/elf.js';
import { firstAtLeast, sortedNumbers } from '../elf/ranges.js';
import { R_X86_64_64, R_X86_64_PLT32 } from '../elf/relocation-types.js';
import type { Relocation } from '../elf/relocations.js';
import { append } from '../support/maps.js';
import type { InputObject } from './input-object.js';
import type { Layout } from './layout.js';
import type { LiftedSection } from './lifted-section.js';

/** A PC-relative relocation in data that refers to code. */
interface Entry {
  readonly relocation: Relocation;
  /** The code section that it refers to. */
  readonly code: LiftedSection;
  /** Its symbol plus its addend, as an offset in `code`. That is the target plus the bias. */
  readonly biasedTarget: number;
}

/** The offset, in the table's section, that the entries count from. With `self`, each counts from its own place. */
type Base = number | 'self';

/** An entry that has been given a base, and the bases of the tables on either side, which it was not given. */
interface ResolvedEntry {
  readonly section: LiftedSection;
  readonly entry: Entry;
  readonly neighbouringBases: readonly number[];
}

const UNEXPLAINED = 'no single table explains this distance to the code';

/** The offset in its code section that the entry leads to, if it counts from this base. */
function targetOf({ relocation, biasedTarget }: Entry, base: Base): number {
  const bias = base === 'self' ? 0 : relocation.offset - base;
  return biasedTarget - bias;
}

/**
 * Finds the sorted addresses that are on either side of an offset in a section, as offsets, if they lie in that
 * section.
 */
function around(
  addresses: readonly number[],
  { region }: LiftedSection,
  offset: number,
): { atOrBefore?: number; after?: number } {
  if (!region) return {};
  const toOffset = (address: number | undefined): number | undefined =>
    address !== undefined && region.start <= address && address <= region.end ? address - region.start : undefined;
  const indexAfter = firstAtLeast(addresses, (address) => address, region.start + offset + 1);
  return { atOrBefore: toOffset(addresses[indexAfter - 1]), after: toOffset(addresses[indexAfter]) };
}

export class RelativeTables {
  /** The bias of each PC-relative relocation in data that refers to code. */
  readonly biases = new Map<Relocation, number>();
  private readonly resolved: ResolvedEntry[] = [];
  /** The addresses that an instruction or a pointer refers to, in order. Any of them may be a table's base. */
  private readonly referencedAddresses: number[];
  /** The addresses that an indirect branch is seen to add an entry to, in order. Each is surely a base. */
  private readonly provedBases: number[];

  constructor(
    private readonly object: InputObject,
    private readonly layout: Layout,
  ) {
    const { references, image, resolutions } = object.program;
    const pointers = [...image.relocations.values()].filter(({ type }) => type === R_X86_64_64);
    this.referencedAddresses = sortedNumbers([...references.addresses, ...pointers.map(({ target }) => target)]);
    const terms = [...resolutions.values()].flatMap(({ values }) => termsOf(values));
    this.provedBases = sortedNumbers(terms.flatMap((term) => (term.kind === 'base-plus-entry' ? term.address : [])));
    for (const section of object.sections.values())
      if (section.header.name !== '.eh_frame') this.resolveSection(section);
  }

  /**
   * Refuses each entry that may belong to the table before or after the one that it was given to, as it can if an index
   * is negative, or runs past the next table's base. The sign of that is code which nothing else leads to, and which
   * the entry would lead to from that other base. So this must run after every reference has been given its label.
   */
  checkNeighbours(): void {
    for (const { section, entry, neighbouringBases } of this.resolved) {
      const isUnexplained = (target: number): boolean =>
        this.hasNoDirectEdge(entry.code, target) && !entry.code.isReferenced(target);
      if (neighbouringBases.some((base) => isUnexplained(targetOf(entry, base))))
        this.object.refuse({ section, offset: entry.relocation.offset }, UNEXPLAINED);
    }
  }

  /** Gives a bias to each of the section's entries. */
  private resolveSection(section: LiftedSection): void {
    const entries: Entry[] = [];
    for (const relocation of section.relocations) {
      const symbol = this.object.symbols.all[relocation.symbol];
      const code = isPcRelative(relocation.type) ? this.object.sectionOf(symbol) : undefined;
      if (!code?.isCode || !this.isInData(section, relocation)) continue;
      if (symbol.type !== SymbolType.section && this.targetsItsSymbol(section, relocation))
        this.biases.set(relocation, relocation.addend);
      else entries.push({ relocation, code, biasedTarget: symbol.value + relocation.addend });
    }

    let previousBase: Base | undefined;
    for (const [start, run] of this.splitIntoRuns(section, entries)) {
      const base = this.findBase(section, run, start, previousBase);
      this.assignBase(section, run, base);
      previousBase = base;
    }
  }

  /** Whether the relocation is in data, and not in an instruction. */
  private isInData(section: LiftedSection, { offset }: Relocation): boolean {
    return !section.isCode || this.layout.gapAt(section.addressOf(offset)) !== undefined;
  }

  /**
   * Whether an entry that names a symbol leads to that very symbol, so that its whole addend is bias. It does if it has
   * no addend, if it goes through the PLT, or if the base that this would imply is an address that something refers to.
   */
  private targetsItsSymbol(section: LiftedSection, { type, offset, addend }: Relocation): boolean {
    if (addend === 0 || type === R_X86_64_PLT32) return true;
    const impliedBase = offset - addend;
    return around(this.referencedAddresses, section, impliedBase).atOrBefore === impliedBase;
  }

  /**
   * Splits the entries wherever something refers into the section, since a table may start there. The runs are in
   * order, each under the offset of the reference that it follows. The first run may follow none.
   */
  private splitIntoRuns(section: LiftedSection, entries: readonly Entry[]): Map<number | undefined, Entry[]> {
    const runs = new Map<number | undefined, Entry[]>();
    for (const entry of entries.toSorted((a, b) => a.relocation.offset - b.relocation.offset)) {
      const start = around(this.referencedAddresses, section, entry.relocation.offset).atOrBefore;
      append(runs, start, entry);
    }
    return runs;
  }

  /** Finds the base of a run that follows a reference to `start`. `previousBase` is that of the run before it. */
  private findBase(
    section: LiftedSection,
    run: readonly Entry[],
    start: number | undefined,
    previousBase: Base | undefined,
  ): Base | undefined {
    const proved = around(this.provedBases, section, run[0].relocation.offset);
    if (start !== undefined && start === proved.atOrBefore) return this.chooseBase(run, [start]);
    // The reference need not start a table. It may point into one, as the biased start of some other array can.
    const likely: (Base | undefined)[] = [previousBase, proved.atOrBefore, start, 'self'];
    // A table that is indexed by negative numbers lies before its base.
    return this.chooseBase(run, likely) ?? this.chooseBase(run, [...likely, proved.after]);
  }

  /**
   * Picks the one candidate from which every entry leads to a place where a label can be. If several do, it picks the
   * one that leads to code which would otherwise be unreachable. Returns undefined if that leaves none, or more than
   * one.
   */
  private chooseBase(run: readonly Entry[], candidates: readonly (Base | undefined)[]): Base | undefined {
    // Candidates that lead to the same targets count as one.
    const basesByTargets = new Map<string, Base>();
    for (const base of candidates) {
      if (base === undefined) continue;
      if (!run.every((entry) => this.layout.mayHaveLabel(entry.code, targetOf(entry, base)))) continue;
      const targets = run.map((entry) => this.anchorOf(entry, base)).join();
      if (!basesByTargets.has(targets)) basesByTargets.set(targets, base);
    }
    const possible = [...basesByTargets.values()];
    if (possible.length === 1) return possible[0];
    const needed = possible.filter((base) =>
      run.some((entry) => this.hasNoDirectEdge(entry.code, targetOf(entry, base))),
    );
    return needed.length === 1 ? needed[0] : undefined;
  }

  /**
   * The address that the entry's target moves with: its own, or the start of the data that it is in, which stays whole.
   */
  private anchorOf(entry: Entry, base: Base): number {
    const address = entry.code.addressOf(targetOf(entry, base));
    const gap = this.layout.gapAt(address);
    return gap?.isData ? gap.start : address;
  }

  /**
   * Whether real code starts here that only padding falls or branches into. A table is then the likely way to reach it.
   */
  private hasNoDirectEdge(code: LiftedSection, offset: number): boolean {
    const instruction = this.layout.instructionAt(code.addressOf(offset));
    if (!instruction || instruction.form.isPadding) return false;
    return this.object.program.cfg.directPredecessors(instruction).every(({ form }) => form.isPadding);
  }

  /** Records the biases that follow from a run's base. A run without one is refused, and gets no bias. */
  private assignBase(section: LiftedSection, run: readonly Entry[], base: Base | undefined): void {
    const { offset } = run[0].relocation;
    if (base === undefined) {
      this.object.refuse({ section, offset }, UNEXPLAINED);
      for (const { relocation } of run) this.biases.set(relocation, 0);
      return;
    }
    const { atOrBefore: own, after: next } = around(this.provedBases, section, offset);
    const previous = own === undefined ? undefined : around(this.provedBases, section, own - 1).atOrBefore;
    const neighbouringBases = [previous, next].filter((each) => each !== undefined);
    for (const entry of run) {
      this.biases.set(entry.relocation, entry.biasedTarget - targetOf(entry, base));
      this.resolved.push({ section, entry, neighbouringBases });
    }
  }
}
