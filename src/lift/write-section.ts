// Writes the contents of one section as text: its bytes, with the insertions and replacements that lifting has
// recorded.
import { SectionType } from '../elf/elf.js';
import { firstAtLeast, sortedNumbers } from '../elf/ranges.js';
import type { InputObject } from './input-object.js';
import type { KeptLayout } from './kept-layout.js';
import type { Layout } from './layout.js';
import type { LiftedSection, Location } from './lifted-section.js';
import { dataLines, instructionBytes } from './text.js';

const TRAP = '.byte 0xcc';

const MISPLACED = 'a symbol or a table names the middle of a distance, or a place outside the section';

/** Lines of assembly, with the location in the object that each stands for. */
export class Listing {
  readonly lines: string[] = [];
  /** Each run of lines, by the number of its first, counted from 1. */
  private readonly runs: { readonly firstLine: number; readonly location: Location }[] = [];

  append(lines: readonly string[]): void {
    for (const line of lines) this.lines.push(line);
  }

  /** The number that the next line will have. */
  get nextLine(): number {
    return this.lines.length + 1;
  }

  /** Says that the lines which are appended from here on stand for this location. */
  startRun(location: Location): void {
    this.runs.push({ firstLine: this.nextLine, location });
  }

  /** The first line of the last run that stands for the byte at this address, or for the end of its section. */
  lineAt(section: LiftedSection, address: number): number {
    const startsByThen = ({ location }: { location: Location }): boolean =>
      location.section === section && location.offset <= section.offsetOf(address);
    return this.runs.findLast(startsByThen)!.firstLine;
  }

  locationOf(line: number): Location | undefined {
    if (line > this.lines.length) return undefined;
    const indexOfNextRun = firstAtLeast(this.runs, ({ firstLine }) => firstLine, line + 1);
    return this.runs[indexOfNextRun - 1]?.location;
  }
}

/** Lists, in order, the offsets at which a new line must start: each insertion, and both ends of all else. */
function lineBreaksIn(section: LiftedSection, layout: Layout): number[] {
  return sortedNumbers([
    0,
    section.header.size,
    ...section.insertionOffsets(),
    ...[...section.replacements].flatMap(([offset, { size }]) => [offset, offset + size]),
    ...layout
      .instructionsIn(section)
      .flatMap(({ address, next }) => [section.offsetOf(address), section.offsetOf(next)]),
  ]);
}

/** Writes the bytes from `start` to `end` as they are. */
function unchangedLines(section: LiftedSection, layout: Layout, start: number, end: number): string[] {
  const { type, bytes } = section.header;
  if (type === SectionType.nobits) return [`.zero ${end - start}`];
  const chunk = bytes.subarray(start, end);
  const startsInstruction = section.isCode && layout.instructionAt(section.addressOf(start));
  return startsInstruction ? [instructionBytes(chunk)] : dataLines(chunk, section.relocations.length > 0);
}

/**
 * Appends the section's contents to the listing. A label inside a replacement cannot be written, and is refused. With `kept`,
 * it writes the moved code, in which a trap stands for data that stays in the old layout.
 */
export function writeSection(
  object: InputObject,
  layout: Layout,
  section: LiftedSection,
  listing: Listing,
  kept?: KeptLayout,
): void {
  const { size } = section.header;
  const breaks = lineBreaksIn(section, layout);
  let writtenTo = 0;
  for (const [index, offset] of breaks.entries()) {
    if (offset < writtenTo || offset > size) {
      object.refuse({ section, offset }, MISPLACED);
      continue;
    }
    listing.startRun({ section, offset });
    listing.append(section.insertionsAt(offset));
    if (offset === size) continue;
    const replacement = section.replacements.get(offset);
    writtenTo = replacement ? offset + replacement.size : breaks[index + 1];
    const gap = kept && layout.gapAt(section.addressOf(offset));
    if (gap && !kept.isInMovedCode(gap)) listing.append([TRAP]);
    else listing.append(replacement?.lines ?? unchangedLines(section, layout, offset, writtenTo));
  }
}

/**
 * Appends what remains of .eh_frame, whose contents the assembler makes from the .cfi directives. Only a label at its
 * very start can be kept. Start-up code has one there, to register the unwind records.
 */
export function writeUnwindSection(object: InputObject, section: LiftedSection, listing: Listing): void {
  if ([...section.insertionOffsets()].every((offset) => offset === 0)) listing.append(section.insertionsAt(0));
  else object.refuse({ section, offset: 0 }, 'a symbol names a place among the unwind records');
}
