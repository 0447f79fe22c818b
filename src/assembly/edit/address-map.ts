// Where each byte of the original went, from the marks of the two objects. It trusts no edit.
import type { Image, Region } from '../../elf/image.js';
import { rangeAt, type Range } from '../../elf/ranges.js';
import type { Instruction } from '../../binary/module/instruction.js';
import { MirfenceError } from '../../support/diagnostics.js';
import { OR_LEAVE, type Job } from '../unit/job.js';
import { readSpans, type StatementRange, type Span } from '../text/markers.js';
import { locationOf, type Statement } from '../text/source.js';

const CONDITION = "whether it is assembled depends on the code's size; test something else";
/** The one section that edits may add. */
export const SLOT_TABLES = '.rodata.mirfence.slots';

export const DISTANCE = 'it depends on a distance in the code, which the fences change; write it with labels';

/** Bytes of the original, and where they are now. */
export interface Kept extends Range {
  readonly now: Span;
  readonly statementRange: StatementRange;
}

export class AddressMap {
  readonly kept: Kept[] = [];
  readonly replaced: { original: Instruction; now: Span }[] = [];
  /** For each address that text was put before, where each such text starts. */
  private readonly inserted = new Map<number, number[]>();
  /** Where each fence between two pieces ends, by where it starts. */
  private fenceEnds = new Map<number, number>();
  private readonly byAddress: Kept[];
  /** What each section has become. */
  private readonly regions: Map<Region, Region>;

  /** `image` is the edited source, assembled with marks. */
  constructor(
    readonly job: Job,
    readonly image: Image,
  ) {
    const own = image.regions.filter(({ name }) => name !== SLOT_TABLES);
    const old = job.program.image.regions.filter(({ name }) => name !== SLOT_TABLES);
    this.regions = new Map(old.map((region, index) => [region, own[index]]));
    this.pair();
    this.byAddress = this.kept.filter(({ start, end }) => end > start).sort((a, b) => a.start - b.start);
  }

  fail(statement: Statement | undefined, cause: string): never {
    const location = statement ? locationOf(statement) : { file: this.job.source.options.name };
    throw new MirfenceError(`cannot harden this without changing what it does: ${cause}; ${OR_LEAVE}`, location);
  }

  private noteInsertion(address: number, now: number): void {
    (this.inserted.get(address) ?? this.inserted.set(address, []).get(address)!).push(now);
  }

  /** Pairs the marks of the two objects, which come in the same order. */
  private pair(): void {
    const { statementRanges, edits, source } = this.job;
    let statementRange: StatementRange | undefined;
    let chunks: ReturnType<typeof edits.chunksOf>;
    let count = 0;
    const between: Span[] = [];
    for (const span of readSpans(this.image, source)) {
      if (span.tag === 0) {
        statementRange = statementRanges.all[count++];
        if (statementRange?.statement !== span.statement)
          this.fail(
            statementRange?.statement.id < span.statement.id ? statementRange.statement : span.statement,
            CONDITION,
          );
        chunks = edits.chunksOf(statementRange);
        this.noteInsertion(statementRange.start, span.start);
      }
      const chunk = span.tag === 0 ? (chunks ? undefined : { kept: statementRange! }) : chunks?.[span.tag - 1];
      if (chunk?.kept)
        this.kept.push({ start: chunk.kept.start, end: chunk.kept.end, now: span, statementRange: statementRange! });
      else if (chunk) this.noteInsertion(chunk.at, span.start);
      else if (span.tag > 0) between.push(span);
      if (chunk && !chunk.kept && chunk.replaces) this.replaced.push({ original: chunk.replaces, now: span });
    }
    if (count < statementRanges.all.length) this.fail(statementRanges.all[count].statement, CONDITION);
    this.fenceEnds = new Map(
      between.filter(({ start, end }) => end === start + 3).map(({ start, end }) => [start, end]),
    );
  }

  keptAt(address: number): Kept | undefined {
    return rangeAt(this.byAddress, address);
  }

  /** Where a label at this address may be now. */
  placesOf(address: number): number[] {
    const kept = this.keptAt(address);
    return this.inserted.get(address) ?? (kept ? [kept.now.start + address - kept.start] : []);
  }

  /** Whether `now` is the place that `address` was, or the fences before it. */
  corresponds(address: number | undefined, now: number | undefined): boolean {
    if (address === undefined || now === undefined) return address === now;
    const { image } = this.job.program;
    const region = image.regionAt(address) ?? image.regionAt(address - 1);
    if (!region) return image.externals.get(address) === this.image.externals.get(now);
    const moved = this.regions.get(region) ?? region;
    if (!region.executable) return address - region.start === now - moved.start;
    if (address === region.end) return now === moved.end || this.fenceEnds.get(now) === moved.end;
    if ([now, this.fenceEnds.get(now)].some((place) => this.inserted.get(address)?.includes(place!))) return true;
    const kept = this.keptAt(address);
    return kept !== undefined && now - kept.now.start === address - kept.start;
  }
}
