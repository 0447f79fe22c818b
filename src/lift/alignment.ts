// Keeps functions as aligned as they are, however many bytes are inserted before them.
//
// An object does not say what was aligned on purpose. So a function keeps the alignment that its offset happens to
// have. Any padding before it moves with it. In the input, each directive adds no byte:
//
//     .balign 16,144                       # at an offset that is a multiple of 16
//     .skip (.Lpart1+11-.)&15,144          # at one that is 11 more than a multiple of 16
import type { InputObject } from './input-object.js';
import type { Layout } from './layout.js';
import { Order, type LiftedSection } from './lifted-section.js';

const NOP = 0x90;

/** The greatest power of two that divides the number, or 0 for 0. */
const lowestSetBit = (number: number): number => number & -number;

/**
 * Returns the start of all the padding that lies directly before an address. Those bytes may be room for patching a
 * function, so new filler has to go before them.
 */
function startOfPrecedingFiller(layout: Layout, address: number): number {
  let start = address;
  for (;;) {
    const previous = layout.instructionBefore(start);
    const gap = layout.gapAt(start - 1);
    const earlier = previous?.form.isPadding ? previous.address : gap && !gap.isData ? gap.start : undefined;
    if (earlier === undefined) return start;
    start = earlier;
  }
}

/** Returns each address that needs a directive, with the modulus by which its offset must stay the same. */
function findAlignments(
  object: InputObject,
  layout: Layout,
  isKept: (section: LiftedSection) => boolean,
): Map<number, number> {
  const alignments = new Map<number, number>();
  const keep = (address: number, alignment: number): void => {
    const start = startOfPrecedingFiller(layout, address);
    // The start of a section is aligned already, unless an old layout comes before it.
    const section = object.sectionAt(address)!;
    if (alignment > 1 && (start > section.region!.start || isKept(section)))
      alignments.set(start, Math.max(alignment, alignments.get(start) ?? 0));
  };
  for (const { start } of object.program.functions.all.flatMap(({ ranges }) => ranges)) {
    if (!layout.instructionAt(start)) continue;
    const section = object.sectionAt(start)!;
    // Data directly before a function may be read from the function's address, so no filler may come between them.
    if (isKept(section) && layout.gapAt(start - 1)?.isData) continue;
    keep(start, Math.min(section.header.alignment, lowestSetBit(section.offsetOf(start)) || Infinity));
  }
  return alignments;
}

/** Inserts the directives into the object's code sections. */
export function keepAlignment(object: InputObject, layout: Layout, isKept: (section: LiftedSection) => boolean): void {
  for (const [address, alignment] of findAlignments(object, layout, isKept)) {
    const section = object.sectionAt(address)!;
    const offset = section.offsetOf(address);
    const remainder = offset % alignment;
    const directive =
      remainder === 0
        ? `.balign ${alignment},${NOP}`
        : `.skip (${section.startLabel}+${remainder}-.)&${alignment - 1},${NOP}`;
    section.insert(offset, Order.alignment, directive);
  }
}
