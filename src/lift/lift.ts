// Lifts a relocatable object to assembly that gives the same object, and stays right when instructions are inserted:
//
// 1. layout.ts        Which bytes are instructions. The rest are kept whole, and as aligned as they were.
//    data-reads.ts    Whether that is enough for the code that reads them.
// 2. frames.ts        Unwind records and exception tables, whose distances the assembler had resolved.
// 3. tables.ts        Where each relative table of labels counts from.
// 4. instructions.ts  Branches and %rip operands, by label. relocations.ts does so for relocations.
// 5. lines.ts         The line tables.
//
// same-object.ts then proves the text against the object. What is not explained is refused, all in one run.
import { LIFTED_BYTES } from '../assembly/text/source.js';
import { SectionType } from '../elf/elf.js';
import { firstAtLeast, sortedNumbers } from '../elf/ranges.js';
import { checkDataReads } from './data-reads.js';
import { declareSections, declareSymbols } from './declarations.js';
import { liftFrames } from './frames.js';
import { Instructions } from './instructions.js';
import { Layout } from './layout.js';
import { liftLines } from './lines.js';
import type { Original } from './input-object.js';
import { Phase, type Part } from './lifted-section.js';
import { Relocations } from './relocations.js';
import { Tables } from './relative-tables.js';
import { Targets } from './targets.js';
import { dataLines } from './text.js';

export interface Lifted {
  readonly text: string;
  /** Whether it carries the line tables. */
  readonly hasLines: boolean;
  /** The place in the object that a line of the text stands for, in words. */
  describeLine(line: number): string | undefined;
}

class Lifter {
  private readonly lines: string[] = [];
  /** Where each run of lines came from. */
  private readonly origins: { line: number; part: Part; offset: number }[] = [];
  private readonly layout: Layout;
  private readonly tables: Tables;
  private readonly relocations: Relocations;
  private readonly instructions: Instructions;

  constructor(private readonly original: Original) {
    const layout = (this.layout = new Layout(original));
    const targets = new Targets(original, layout);
    this.tables = new Tables(original, layout, targets);
    this.relocations = new Relocations(original, layout, targets, this.tables);
    this.instructions = new Instructions(original, targets, this.relocations);
  }

  /** The instructions of a section. */
  private codeOf({ region, isCode }: Part): Layout['instructions'] {
    const { instructions } = this.layout;
    const index = (address: number): number => firstAtLeast(instructions, (each) => each.address, address);
    return isCode ? instructions.slice(index(region!.start), index(region!.end)) : [];
  }

  private liftReferences(part: Part): void {
    const sorted = part.relocations.toSorted((a, b) => a.offset - b.offset);
    const inInstructions = new Set<object>();
    const index = (address: number): number =>
      firstAtLeast(sorted, ({ offset }) => offset, address - part.region!.start);
    for (const instruction of this.codeOf(part)) {
      const own = sorted.slice(index(instruction.address), index(instruction.next));
      for (const relocation of own) inInstructions.add(relocation);
      this.instructions.lift(part, instruction, own);
    }
    for (const relocation of sorted.filter((each) => !inInstructions.has(each))) {
      const { offset } = relocation;
      if (part.isElastic) part.note(offset, Phase.line, this.relocations.directive('.', part, relocation));
      else part.note(0, Phase.line, this.relocations.directive(`.+${offset}`, part, relocation));
    }
  }

  private write(part: Part): void {
    const { lines, layout, original } = this;
    const { size, bytes, type } = part.section;
    const start = part.region?.start ?? NaN;
    const cuts = sortedNumbers([
      0,
      size,
      ...part.notedOffsets(),
      ...[...part.fields].flatMap(([offset, field]) => [offset, offset + field.size]),
      ...this.codeOf(part).flatMap(({ address, next }) => [address - start, next - start]),
    ]);
    let written = 0;
    for (const [index, offset] of cuts.entries()) {
      if (offset < written || offset > size) {
        original.refuse(
          part,
          offset,
          'a symbol or a table names the middle of a distance, or a place outside the section',
        );
        continue;
      }
      this.origins.push({ line: lines.length + 1, part, offset });
      for (const line of part.notesAt(offset)) lines.push(line);
      if (offset === size) continue;
      const field = part.fields.get(offset);
      written = field ? offset + field.size : cuts[index + 1];
      const own = bytes.subarray(offset, written);
      if (field) lines.push(...field.lines);
      else if (type === SectionType.nobits) lines.push(`.zero ${written - offset}`);
      else if (layout.instructionAt(start + offset)) lines.push(`${LIFTED_BYTES} ${own.join()}`);
      else for (const line of dataLines(own, part.relocations.length > 0)) lines.push(line);
    }
  }

  lift(): Lifted {
    const { original, lines, origins } = this;
    checkDataReads(original, this.layout);
    const frames = liftFrames(original);
    const parts = [...original.parts.values()].filter((part) => !frames.has(part));
    const openings = declareSections(original);
    const { first, last } = declareSymbols(original);
    for (const part of parts) this.liftReferences(part);
    this.tables.checkNeighbours();
    const files = liftLines(original, this.layout);
    for (const line of [...first, ...files]) lines.push(line);
    for (const part of original.parts.values()) {
      lines.push(...openings.get(part)!);
      // Start-up code names where the unwind records begin.
      if (!frames.has(part)) this.write(part);
      else if ([...part.notedOffsets()].every((offset) => offset === 0)) lines.push(...part.notesAt(0));
      else original.refuse(part, 0, 'a symbol names a place among the unwind records');
    }
    original.throwRefusals();
    const end = lines.length;
    return {
      text: `${lines.concat(last).join('\n')}\n`,
      hasLines: files.length > 0,
      describeLine: (line) => {
        const origin = line > end ? undefined : origins[firstAtLeast(origins, (each) => each.line, line + 1) - 1];
        return origin && original.describe(origin.part, origin.offset);
      },
    };
  }
}

export function lift(original: Original): Lifted {
  return new Lifter(original).lift();
}
