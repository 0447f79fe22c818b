// The link between the text and the machine code: which bytes each statement was assembled to, and which statement
// each byte came from.
import type { Image } from '../../elf/image.js';
import { firstAtLeast, rangeAt, type Range } from '../../elf/ranges.js';
import { readMarkedRanges, Tag, type Extent } from './markers.js';
import type { Source } from './source.js';
import type { Statement } from './statement.js';

/** The bytes from one assembling of a statement. A statement in a macro has a range for each use of the macro. */
export interface StatementRange extends Extent {
  readonly statement: Statement;
  /** How many times the statement had been assembled before. */
  readonly instance: number;
}

export class StatementRanges {
  /** In the order of assembling. */
  readonly all: readonly StatementRange[];
  /** Those that have bytes in a loaded section, in address order. */
  readonly byAddress: readonly StatementRange[];
  /** How many ranges each statement has, by its id. */
  private readonly counts: Uint32Array;

  /** `image` is `source`, assembled with markers. */
  constructor(image: Image, source: Source) {
    const all: StatementRange[] = [];
    this.counts = new Uint32Array(source.statements.length);
    for (const { statement, tag, start, end, section, offset, size } of readMarkedRanges(image, source)) {
      if (tag !== Tag.start) continue;
      all.push({ statement, start, end, section, offset, size, instance: this.counts[statement.id] });
      this.counts[statement.id]++;
    }
    this.all = all;
    this.byAddress = all.filter(({ start, end }) => end > start).sort((a, b) => a.start - b.start);
  }

  timesAssembled({ id }: Statement): number {
    return this.counts[id];
  }

  /** The range that holds this byte. */
  at(address: number): StatementRange | undefined {
    return rangeAt(this.byAddress, address);
  }

  /** The ranges that hold any of these bytes, in address order. */
  overlapping({ start, end }: Range): StatementRange[] {
    const indexFrom = (address: number): number => firstAtLeast(this.byAddress, (range) => range.start, address);
    return this.byAddress.slice(indexFrom(this.at(start)?.start ?? start), indexFrom(end));
  }
}

/**
 * The text of each byte of a range, where its statement is a `.byte` with one operand for each:
 * `['0x40', ' 2f - 1f']` for `.byte 0x40, 2f - 1f`. Such a list can be split even if it has labels in it.
 */
export function byteOperandsOf({ statement, size }: StatementRange): string[] | undefined {
  const withoutComments = statement.text.replace(/\/\*[^]*?\*\//g, ' ');
  const operands = /^\.byte\s([^"'\\]*)$/i.exec(withoutComments)?.[1].split(',');
  return operands?.length === size ? operands : undefined;
}
