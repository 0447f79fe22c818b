// Keeps functions, and data among the code, as aligned as they are, however many bytes are inserted before them.
//
// An object does not say what was aligned on purpose. So a function keeps the alignment that its offset happens to
// have, and data keeps its offset modulo the section's alignment. In the input, each directive adds no byte:
//
//     .balign 16,144                       # at an offset that is a multiple of 16
//     .skip (.Lpart1+11-.)&15,144          # at one that is 11 more than a multiple of 16
import type { InputObject } from './input-object.js';
import type { Layout } from './layout.js';
import { Order } from './lifted-section.js';

const NOP = 0x90;
const INT3 = 0xcc;

/** The greatest power of two that divides the number, or 0 for 0. */
const lowestSetBit = (number: number): number => number & -number;

/**
 * Returns the start of all the padding and data that lies directly before an address. Those bytes may be a function's
 * prefix data, or room for patching it, so new filler has to go before them.
 */
function startOfPrecedingFiller(layout: Layout, address: number): number {
  let start = address;
  for (;;) {
    const previous = layout.instructionBefore(start);
    const earlier = previous?.form.isPadding ? previous.address : layout.gapAt(start - 1)?.start;
    if (earlier === undefined) return start;
    start = earlier;
  }
}

/** Returns each address that needs a directive, with the modulus by which its offset must stay the same. */
function findAlignments(object: InputObject, layout: Layout): Map<number, number> {
  const alignments = new Map<number, number>();
  const keep = (address: number, alignment: number): void => {
    const start = startOfPrecedingFiller(layout, address);
    // The start of a section is aligned already.
    const isInsideSection = start > object.sectionAt(address)!.region!.start;
    if (alignment > 1 && isInsideSection) alignments.set(start, Math.max(alignment, alignments.get(start) ?? 0));
  };
  for (const { start } of layout.dataGaps) keep(start, object.sectionAt(start)!.header.alignment);
  for (const { start } of object.program.functions.all.flatMap(({ ranges }) => ranges)) {
    if (!layout.instructionAt(start)) continue;
    const section = object.sectionAt(start)!;
    keep(start, Math.min(section.header.alignment, lowestSetBit(section.offsetOf(start))));
  }
  return alignments;
}

/** Inserts the directives into the object's code sections. */
export function keepAlignment(object: InputObject, layout: Layout): void {
  for (const [address, alignment] of findAlignments(object, layout)) {
    const section = object.sectionAt(address)!;
    const offset = section.offsetOf(address);
    // After a call that does not return, NOPs would look like a path into the data.
    const previous = layout.instructionBefore(address);
    const isFallenInto = previous !== undefined && object.program.cfg.fallsThrough(previous);
    const startsUnreachedData = layout.gapAt(address)?.isData && !isFallenInto;
    const filler = startsUnreachedData ? INT3 : NOP;
    const remainder = offset % alignment;
    const directive =
      remainder === 0
        ? `.balign ${alignment},${filler}`
        : `.skip (${section.startLabel}+${remainder}-.)&${alignment - 1},${filler}`;
    section.insert(offset, Order.alignment, directive);
  }
}
