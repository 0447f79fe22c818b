// Lifts a relocatable object to assembly that gives the same object, and that stays right when instructions are
// inserted. Every distance within the code, which the assembler had resolved to a number, becomes a difference of
// labels again:
//
//     0: 75 05                                  jne .L1_7_e
//     2: e8 00 00 00 00        becomes          .dc.b 232
//          R_X86_64_PLT32 g-4                   .reloc .,R_X86_64_PLT32,g-4
//                                               .byte 0,0,0,0
//     7: c3                            .L1_7_e: .dc.b 195
//
// 1. layout.ts           Finds which bytes are instructions. The rest stay whole, and alignment.ts aligns them.
// 2. relative-tables.ts  Finds where each table of distances counts from.
// 3. data-reads.ts       Checks that the code can still find the data that lies among it.
// 4. frames.ts           Lifts the unwind records and the exception tables.
// 5. declarations.ts     Declares the sections and the symbols.
// 6. instructions.ts     Lifts branches and %rip-relative operands, and relocations.ts lifts the relocations.
// 7. lines.ts            Lifts the line tables.
// 8. write-section.ts    Writes out each section.
//
// Whatever cannot be explained is refused, all in one run. The caller then checks the text with same-object.ts.
import { firstAtLeast } from '../elf/ranges.js';
import type { Relocation } from '../elf/relocations.js';
import { keepAlignment } from './alignment.js';
import { checkDataReads } from './data-reads.js';
import { declareSections, declareSymbols } from './declarations.js';
import { liftFrames } from './frames.js';
import type { InputObject } from './input-object.js';
import { InstructionLifter } from './instructions.js';
import { Layout } from './layout.js';
import { Order, type LiftedSection } from './lifted-section.js';
import { liftLines } from './lines.js';
import { RelativeTables } from './relative-tables.js';
import { Relocations } from './relocations.js';
import { Targets } from './targets.js';
import { Listing, writeSection, writeUnwindSection } from './write-section.js';

export interface Lifted {
  readonly text: string;
  /** Whether the text has the line tables. */
  readonly hasLines: boolean;
  /** Describes, for a message, the location in the object that a line of the text stands for. */
  describeLine(line: number): string | undefined;
}

/** Step 6 for one section: lifts each instruction with the relocations in it, and then the relocations in data. */
function liftReferences(
  section: LiftedSection,
  layout: Layout,
  instructions: InstructionLifter,
  relocations: Relocations,
): void {
  const sorted = section.relocations.toSorted((a, b) => a.offset - b.offset);
  const indexOf = (bound: number): number => firstAtLeast(sorted, ({ offset }) => offset, bound);
  const inInstructions = new Set<Relocation>();
  for (const instruction of layout.instructionsIn(section)) {
    const offset = section.offsetOf(instruction.address);
    const end = section.offsetOf(instruction.next);
    const own = sorted.slice(indexOf(offset), indexOf(end));
    for (const relocation of own) inInstructions.add(relocation);
    instructions.lift({
      instruction,
      section,
      offset,
      bytes: section.header.bytes.subarray(offset, end),
      relocations: own,
    });
  }
  for (const relocation of sorted) {
    if (inInstructions.has(relocation)) continue;
    const { offset } = relocation;
    // Where offsets cannot change, every directive goes at the start, so that the data need not be split for them.
    if (section.layoutMayChange)
      section.insert(offset, Order.beforeBytes, relocations.directive('.', section, relocation));
    else section.insert(0, Order.beforeBytes, relocations.directive(`.+${offset}`, section, relocation));
  }
}

/** Returns the object as assembly, or throws every reason why it cannot be lifted. */
export function lift(object: InputObject): Lifted {
  const layout = new Layout(object);
  keepAlignment(object, layout);
  const tables = new RelativeTables(object, layout);
  checkDataReads(object, layout);
  const unwindSections = liftFrames(object);
  const sectionHeadings = declareSections(object);
  const symbols = declareSymbols(object);

  const targets = new Targets(object, layout);
  const relocations = new Relocations(object, layout, targets, tables);
  const instructions = new InstructionLifter(object, targets, relocations);
  for (const section of object.sections.values())
    if (!unwindSections.has(section)) liftReferences(section, layout, instructions, relocations);
  tables.checkNeighbours();
  const fileDirectives = liftLines(object, layout);

  const listing = new Listing();
  listing.append(symbols.declarations);
  listing.append(fileDirectives);
  for (const section of object.sections.values()) {
    listing.append(sectionHeadings.get(section)!);
    if (unwindSections.has(section)) writeUnwindSection(object, section, listing);
    else writeSection(object, layout, section, listing);
  }
  object.throwRefusals();
  return {
    text: `${listing.lines.concat(symbols.definitions).join('\n')}\n`,
    hasLines: fileDirectives.length > 0,
    describeLine: (line) => {
      const location = listing.locationOf(line);
      return location && object.describe(location);
    },
  };
}
