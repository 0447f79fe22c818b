// What the layout analysis is told about the code, beside its machine code.
import type { Range } from '../../elf/ranges.js';
import type { Table } from '../recovery/jump-tables.js';

/** What only assembly text can say. */
export interface TextFacts {
  isHandWritten(address: number): boolean;
  /** Whether the table's entries are written as numbers, and not as differences of labels. */
  isLiteral(table: Table): boolean;
}

export interface Origin {
  /** The runs of data in executable sections, in address order. */
  readonly data: readonly Range[];
  /** Whether --leave keeps this byte where it is among its neighbours. */
  isExcluded(address: number): boolean;
  /** Undefined for an object that comes without its text. */
  readonly text?: TextFacts;
}

/** Whether a person may have written the byte. In an object, nothing says that a compiler did. */
export function mayBeHandWritten({ text }: Origin, address: number): boolean {
  return text?.isHandWritten(address) ?? true;
}
