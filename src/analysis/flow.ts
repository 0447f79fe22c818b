// A function as the analyses see it: numbered steps with effects, in blocks. No MIR and no machine code.
import type { Effect } from '../x86/effect.js';

export interface FlowBlock {
  /** Its steps are `first` up to, but without, `end`. Never empty. */
  readonly first: number;
  readonly end: number;
  /** Control leaves only after the last step. */
  readonly successors: readonly number[];
  /** How likely each successor is, relative to the others. */
  readonly weights?: readonly number[];
}

/** Block 0 has one step, which loads the arguments. */
export interface Flow {
  readonly effects: readonly Effect[];
  readonly blocks: readonly FlowBlock[];
}

export const ARGUMENTS_STEP = 0;

/** What is known about a step's place in the code, as bits. */
export const Mark = {
  /** A fence may go directly before it. */
  placeable: 1,
  /** The first instruction of a block of the original code. */
  first: 2,
  /** The first terminator of such a block. */
  terminator: 4,
  /** Stands for no instruction: it is the end of a block that has no terminator. */
  blockEnd: 8,
} as const;

/** A flow that fences can be added to. */
export interface EditableFlow extends Flow {
  readonly marks: readonly number[];
}

/** One more than the highest unit that the function reads. Writes to higher units cannot matter. */
export function unitsRead({ effects }: Flow): number {
  let count = 0;
  for (const { sinks, transfers } of effects) {
    for (const { units } of sinks) for (const unit of units) if (unit >= count) count = unit + 1;
    for (const { from } of transfers) for (const unit of from) if (unit >= count) count = unit + 1;
  }
  return count;
}

export function blockOfEachStep({ effects, blocks }: Flow): Int32Array {
  const blockOf = new Int32Array(effects.length);
  for (const [index, { first, end }] of blocks.entries()) blockOf.fill(index, first, end);
  return blockOf;
}

export function isSource({ transfers }: Effect): boolean {
  return transfers.some(({ loaded }) => loaded);
}
