// One section of an object while it is being lifted. Its text is its own bytes, with two kinds of change:
//
//     .L1_10_e:                  # an insertion: lines that go between two bytes
//         jne .L1_40_e           # a replacement: lines that are written in place of some bytes
//
// Each step of lifting records its changes here, in any order, and write-section.ts then puts them together.
import type { Section } from '../elf/elf.js';
import type { Region } from '../elf/image.js';
import type { Relocation } from '../elf/relocations.js';
import { getOrAdd } from '../support/maps.js';
import { plus } from './text.js';

/**
 * The order of the insertions at one offset. They name the same address in the input, but they come apart once padding
 * or a fence is put in, and each must then be on the correct side of that.
 */
export const Order = {
  /** What belongs to the bytes before: the end of a symbol or a call site, a relocation, a change of unwind rule. */
  endOfPrevious: 0,
  alignment: 1,
  /** The label by which calls, pointers and most jumps arrive. */
  target: 2,
  symbol: 3,
  /** `.cfi_startproc`, and the unwind rules that hold on entry. */
  frameStart: 4,
  /** The label by which a function jumps back to its own first instruction, past the fence at its entry. */
  loopHead: 5,
  /** What describes the bytes that follow: a `.loc`, or a relocation of data. */
  beforeBytes: 6,
} as const;
export type Order = (typeof Order)[keyof typeof Order];

/** The last letter of a label's name, for each `Order`. Since a name ends in a letter, none is a prefix of another. */
const LABEL_SUFFIXES = 'cxesoil';

export const START_LABEL_PREFIX = '.Lpart';

/** Lines of assembly that are written in place of `size` bytes. */
export interface Replacement {
  readonly size: number;
  readonly lines: readonly string[];
}

export class LiftedSection {
  /** By the offset of the first byte that each replaces. */
  readonly replacements = new Map<number, Replacement>();
  /** Whether its offsets may change, as those in code, unwind records and exception tables do. */
  layoutMayChange: boolean;
  /** The relocations of data that stays at its offset, as directives. They go at the section's start. */
  readonly fixedRelocations: string[] = [];
  /** For each offset, the lines to insert there, indexed by `Order`. */
  private readonly insertions = new Map<number, string[][]>();
  private readonly labels = new Set<string>();

  /** `region` is where the image has the section. It has none if the section is not loaded, or has no bytes. */
  constructor(
    readonly index: number,
    readonly header: Section,
    readonly region: Region | undefined,
    readonly relocations: readonly Relocation[],
  ) {
    this.layoutMayChange = this.isCode;
  }

  get isCode(): boolean {
    return this.region?.executable === true;
  }

  /** The label at the very start of the section, before anything that is inserted. */
  get startLabel(): string {
    return START_LABEL_PREFIX + this.index;
  }

  /** Converts an offset in the section to an address in the image. The section must have a region. */
  addressOf(offset: number): number {
    return this.region!.start + offset;
  }

  /** Converts an address in the image to an offset in the section. The section must have a region. */
  offsetOf(address: number): number {
    return address - this.region!.start;
  }

  /** Adds lines before the byte at this offset, after any that were inserted there with the same order. */
  insert(offset: number, order: Order, ...lines: string[]): void {
    const linesByOrder = getOrAdd(this.insertions, offset, () => []);
    linesByOrder[order] ??= [];
    linesByOrder[order].push(...lines);
  }

  /** An expression for the address that this offset has in the input's layout. It may lie outside the section. */
  oldAddress(offset: number): string {
    return this.startLabel + plus(offset);
  }

  /** The name that a label at this offset has, or will have. */
  labelName(offset: number, order: Order = Order.target): string {
    return `.L${this.index}_${offset.toString(16)}_${LABEL_SUFFIXES[order]}`;
  }

  hasLabel(offset: number, order: Order): boolean {
    return this.labels.has(this.labelName(offset, order));
  }

  /** Returns the name of a label at this offset, and inserts the label if it is not there yet. */
  label(offset: number, order: Order = Order.target): string {
    const name = this.labelName(offset, order);
    if (!this.labels.has(name)) this.insert(offset, order, `${name}:`);
    this.labels.add(name);
    return name;
  }

  insertionOffsets(): Iterable<number> {
    return this.insertions.keys();
  }

  /** Returns the lines to insert at this offset, in their order. */
  insertionsAt(offset: number): string[] {
    return this.insertions.get(offset)?.flat() ?? [];
  }
}

/** A position in the object. */
export interface Location {
  readonly section: LiftedSection;
  readonly offset: number;
}
