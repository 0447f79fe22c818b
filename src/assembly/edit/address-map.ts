// Where has each byte of the original code gone in the edited code?
//
//     original                        edited
//     0  movq (%rdi), %rax            0  movq (%rdi), %rax
//     3  movq (%rax), %rax            3  lfence
//                                     6  movq (%rax), %rax
//
// The bytes at 3 have moved to 6, and a label at 3 may be at either 3 or 6. The answers come from the markers in the
// two objects, and not from what the edits were expected to assemble to, so the verifier can rest on them.
//
// A *marker* is a label before a statement, whose address the assembler records. A *chunk* is one part of an edited
// statement: either some of its original bytes, or new text.
import type { Image, Region } from '../../elf/image.js';
import { rangeAt, type Range } from '../../elf/ranges.js';
import type { Instruction } from '../../binary/module/instruction.js';
import { append } from '../../support/maps.js';
import { readMarkedRanges, Tag, type MarkedRange } from '../text/markers.js';
import type { StatementRange } from '../text/statement-ranges.js';
import { wouldChange } from '../unit/refusals.js';
import type { Unit } from '../unit/unit.js';
import type { Chunk } from './chunks.js';
import { FENCE_SIZE, type ReadonlyEdits } from './edits.js';

const CONDITIONAL = "whether it is assembled depends on the code's size; test something else";

/** Bytes of the original that no edit replaced: a whole statement range, or a part of one. */
export interface PreservedRange extends Range {
  readonly statementRange: StatementRange;
  /** Where they are in the edited code. */
  readonly moved: MarkedRange;
}

/** A branch of the original, and the edited code that stands for it. */
export interface ReplacedBranch {
  readonly original: Instruction;
  readonly replacement: MarkedRange;
}

export class AddressMap {
  /** These two are in the order of assembling. */
  readonly preserved: PreservedRange[] = [];
  readonly replaced: ReplacedBranch[] = [];
  private readonly preservedByAddress: PreservedRange[];
  /** For the old address of each statement and each edit, the new addresses at which its text and insertions start. */
  private readonly starts = new Map<number, number[]>();
  /** For each fence that lies between two statements, its end by its start. Both are new addresses. */
  private readonly fenceEnds = new Map<number, number>();
  private readonly oldImage: Image;
  /** The sections of the old image that keep their layout. */
  private readonly keptSections: readonly Region[];
  private readonly newRegions: Map<Region, Region>;

  /** `newImage` is the edited source, assembled with markers. Throws a refusal if it has other statements in it. */
  constructor(
    unit: Unit,
    edits: ReadonlyEdits,
    readonly newImage: Image,
  ) {
    this.oldImage = unit.program.image;
    this.newRegions = new Map(this.oldImage.regions.map((region, index) => [region, newImage.regions[index]]));
    this.keptSections = this.oldImage.regions.filter(({ start }) => unit.isFrozen(start));
    this.pairMarkers(unit, edits);
    this.preservedByAddress = this.preserved.filter(({ start, end }) => end > start).sort((a, b) => a.start - b.start);
  }

  /**
   * Walks the markers of the two objects in step. They name the same statements in the same order, unless a `.if`
   * tests a distance that the edits changed. In the edited object, an edited statement has a marker for each chunk too.
   */
  private pairMarkers(unit: Unit, edits: ReadonlyEdits): void {
    const oldRanges = unit.statementRanges.all;
    let paired = 0;
    let chunks: Chunk[] | undefined;
    for (const moved of readMarkedRanges(this.newImage, unit.source)) {
      if (moved.tag === Tag.start) {
        const range: StatementRange | undefined = oldRanges[paired];
        if (range?.statement !== moved.statement) {
          // The earlier of the two statements is the one that the other object has skipped.
          const isMissingFromNew = range !== undefined && range.statement.id < moved.statement.id;
          throw wouldChange(unit, isMissingFromNew ? range.statement : moved.statement, CONDITIONAL);
        }
        paired++;
        chunks = edits.chunksOf(range);
        append(this.starts, range.start, moved.start);
        if (!chunks) this.preserved.push({ start: range.start, end: range.end, statementRange: range, moved });
        continue;
      }
      // Tags from 1 up number the chunks. Any other marker has none, and matters only if it is on a lone fence.
      const chunk = chunks?.[moved.tag - 1];
      if (chunk?.kind === 'original') {
        this.preserved.push({ ...chunk.bytes, statementRange: oldRanges[paired - 1], moved });
      } else if (chunk) {
        append(this.starts, chunk.edit.address, moved.start);
        if (chunk.edit.replaces) this.replaced.push({ original: chunk.edit.replaces, replacement: moved });
      } else if (moved.end === moved.start + FENCE_SIZE) {
        this.fenceEnds.set(moved.start, moved.end);
      }
    }
    if (paired < oldRanges.length) throw wouldChange(unit, oldRanges[paired].statement, CONDITIONAL);
  }

  /** The preserved range that holds this byte of the original, unless an edit replaced the byte. */
  preservedAt(oldAddress: number): PreservedRange | undefined {
    return rangeAt(this.preservedByAddress, oldAddress);
  }

  /** Where this very byte has gone, past anything that was inserted before it. */
  newAddressOf(oldAddress: number): number | undefined {
    const range = this.preservedAt(oldAddress);
    return range && range.moved.start + oldAddress - range.start;
  }

  /** Where a label at this address may have gone. The first place is ahead of all that was inserted there. */
  newLabelAddresses(oldAddress: number): readonly number[] {
    const starts = this.starts.get(oldAddress);
    if (starts) return starts;
    const newAddress = this.newAddressOf(oldAddress);
    return newAddress === undefined ? [] : [newAddress];
  }

  /**
   * Whether a reference to `newAddress` in the edited code means what one to `oldAddress` did in the original. In code,
   * it may lead to the fences before the instruction. Two absent references correspond too.
   */
  corresponds(oldAddress: number | undefined, newAddress: number | undefined): boolean {
    if (oldAddress === undefined || newAddress === undefined) return oldAddress === newAddress;
    const { oldImage, newImage } = this;
    // With a bias, as in `table-128`, an address of an old layout may lie before its section.
    const isSameBias = (section: Region): boolean =>
      oldAddress < section.start && oldAddress - section.start === newAddress - this.newRegions.get(section)!.start;
    if (this.keptSections.some(isSameBias)) return true;
    // A label may be at the very end of its section.
    const oldRegion = oldImage.regionAt(oldAddress) ?? oldImage.regionAt(oldAddress - 1);
    if (!oldRegion) return oldImage.externals.get(oldAddress) === newImage.externals.get(newAddress);
    const newRegion = this.newRegions.get(oldRegion) ?? oldRegion;
    if (!oldRegion.executable) return oldAddress - oldRegion.start === newAddress - newRegion.start;

    const pastFence = this.fenceEnds.get(newAddress) ?? newAddress;
    if (oldAddress === oldRegion.end) return newAddress === newRegion.end || pastFence === newRegion.end;
    const starts = this.starts.get(oldAddress) ?? [];
    return starts.includes(newAddress) || starts.includes(pastFence) || newAddress === this.newAddressOf(oldAddress);
  }
}
