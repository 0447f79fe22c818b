// Explains the distances to code that data holds. The relocation of a table's entry gives the target plus the entry's
// own distance from the table's start, so that start has to be found first.
import { SymbolType } from '../elf/elf.js';
import { firstAtLeast, sortedNumbers } from '../elf/ranges.js';
import { R_X86_64_64, R_X86_64_PLT32 } from '../elf/relocation-types.js';
import type { Relocation } from '../elf/relocations.js';
import { termsOf } from '../binary/analyses/value-sets.js';
import { isPcRelative } from '../binary/module/code-pointers.js';
import type { Layout } from './layout.js';
import type { Original } from './input-object.js';
import type { Part } from './lifted-section.js';
import type { Targets } from './targets.js';

interface Entry {
  readonly relocation: Relocation;
  readonly home: Part;
  /** The offset in `home` that it would lead to, were it a distance from itself. */
  readonly fromItself: number;
}

/** The offset that entries count from, or that each counts from its own place. */
type Base = number | 'itself';

const UNEXPLAINED = 'no single table explains this distance to the code';

const targetOf = ({ relocation, fromItself }: Entry, base: Base): number =>
  base === 'itself' ? fromItself : fromItself - (relocation.offset - base);

export class Tables {
  /** How much of each entry's addend is its distance from its base. */
  readonly biases = new Map<Relocation, number>();
  private readonly readings: { part: Part; entry: Entry; others: number[] }[] = [];
  private readonly mentioned: number[];
  /** What a jump is seen to add an entry to. */
  private readonly proved: number[];

  constructor(
    private readonly original: Original,
    private readonly layout: Layout,
    private readonly targets: Targets,
  ) {
    const { references, image, resolutions } = original.program;
    const stored = [...image.relocations.values()].flatMap(({ type, target }) => (type === R_X86_64_64 ? target : []));
    this.mentioned = sortedNumbers([...references.addresses, ...stored]);
    const terms = [...resolutions.values()].flatMap(({ values }) => termsOf(values));
    this.proved = sortedNumbers(terms.flatMap((term) => (term.kind === 'base-plus-entry' ? term.address : [])));
    for (const part of original.parts.values()) if (part.section.name !== '.eh_frame') this.explain(part);
  }

  /** The offset of the nearest at or before `offset`, or with a step of 1 the nearest after it. */
  private nearest(addresses: readonly number[], { region }: Part, offset: number, step: 0 | 1 = 0): number | undefined {
    const found = region && addresses[firstAtLeast(addresses, (each) => each, region.start + offset + 1) - 1 + step];
    return found !== undefined && found >= region!.start && found <= region!.end ? found - region!.start : undefined;
  }

  private entriesOf(part: Part): Entry[] {
    const { parts, symbols } = this.original;
    const entries = part.relocations.flatMap((relocation): Entry[] => {
      const { type, offset, addend } = relocation;
      const symbol = symbols.all[relocation.symbol];
      const home = isPcRelative(type) ? parts.get(symbol?.section ?? -1) : undefined;
      if (!home?.isCode || (part.isCode && !this.layout.gapAt(part.region!.start + offset))) return [];
      const isFromName =
        addend === 0 ||
        type === R_X86_64_PLT32 ||
        this.nearest(this.mentioned, part, offset - addend) === offset - addend;
      if (symbol.type === SymbolType.section || !isFromName)
        return [{ relocation, home, fromItself: symbol.value + addend }];
      this.biases.set(relocation, addend);
      return [];
    });
    return entries.sort((a, b) => a.relocation.offset - b.relocation.offset);
  }

  /** Nothing falls or branches into it, so a table is the likely way there. */
  private isOrphan({ region }: Part, offset: number): boolean {
    const instruction = this.layout.instructionAt(region!.start + offset);
    return (
      instruction !== undefined &&
      this.original.program.cfg.directPredecessors(instruction).every(({ form }) => form.isPadding) &&
      !instruction.form.isPadding
    );
  }

  /** Undefined unless one reading alone leads every entry to a place, or alone explains the code that it leads to. */
  private choose(entries: readonly Entry[], candidates: readonly (Base | undefined)[]): Base | undefined {
    const readings = new Map<string, Base>();
    for (const base of candidates) {
      if (base === undefined || !entries.every((entry) => this.targets.isPlace(entry.home, targetOf(entry, base))))
        continue;
      // Within one stretch of data, every reading gives the same result.
      const placeOf = (entry: Entry): number => {
        const address = entry.home.region!.start + targetOf(entry, base);
        const gap = this.layout.gapAt(address);
        return gap?.isData ? gap.start : address;
      };
      const key = entries.map(placeOf).join();
      if (!readings.has(key)) readings.set(key, base);
    }
    const bases = [...readings.values()];
    const explaining = bases.filter((base) =>
      entries.some((entry) => this.isOrphan(entry.home, targetOf(entry, base))),
    );
    return bases.length === 1 ? bases[0] : explaining.length === 1 ? explaining[0] : undefined;
  }

  private explain(part: Part): void {
    const stretches = new Map<number, Entry[]>();
    for (const entry of this.entriesOf(part)) {
      const start = this.nearest(this.mentioned, part, entry.relocation.offset) ?? -1;
      (stretches.get(start) ?? stretches.set(start, []).get(start)!).push(entry);
    }
    let earlier: Base | undefined;
    for (const [start, entries] of stretches) {
      const { offset } = entries[0].relocation;
      const [before, after] = ([0, 1] as const).map((step) => this.nearest(this.proved, part, offset, step));
      // Another mention can lie inside a table, as the biased start of some array.
      const candidates =
        before === start ? [start] : [earlier, before, start < 0 ? undefined : start, 'itself' as const];
      const base =
        this.choose(entries, candidates) ?? this.choose(entries, before === start ? [] : [...candidates, after]);
      if (base === undefined) this.original.refuse(part, offset, UNEXPLAINED);
      const previous = before === undefined ? undefined : this.nearest(this.proved, part, before - 1);
      const others = [previous, after].filter((each) => each !== undefined);
      for (const entry of entries) {
        this.biases.set(entry.relocation, entry.fromItself - targetOf(entry, base ?? 'itself'));
        if (base !== undefined) this.readings.push({ part, entry, others });
      }
      earlier = base;
    }
  }

  /**
   * An index may be negative, or run on past the next table's start. Once every reference has its label, code that
   * nothing names and that a neighbouring table would lead to shows that an entry may have been misread.
   */
  checkNeighbours(): void {
    for (const { part, entry, others } of this.readings) {
      const offsets = others.map((base) => targetOf(entry, base));
      if (offsets.some((offset) => this.isOrphan(entry.home, offset) && !entry.home.isNamed(offset)))
        this.original.refuse(part, entry.relocation.offset, UNEXPLAINED);
    }
  }
}
