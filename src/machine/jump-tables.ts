// Where a function's indirect jumps can land inside it. A jump can only reach an address that the program holds:
// in a table that the function refers to, in an instruction, or in relocated data.
import { isDirect, type Decoded } from './decode.js';
import type { BinaryFunction } from './functions.js';
import type { Image } from '../elf/image.js';
import { firstAtLeast } from '../elf/ranges.js';

export interface JumpTargets {
  /** The entries of each table, by its address. */
  readonly tables: Map<number, number[]>;
  /** Every address inside the function that anything points to. */
  readonly all: number[];
}

function entriesAt(
  image: Image,
  table: number,
  limit: number,
  isInside: (address: number) => boolean,
  isCode: (address: number) => boolean,
): number[] {
  const { bytes, start, end } = image.regionAt(table)!;
  const read = (size: number, entry: (offset: number) => number): number[] => {
    const entries: number[] = [];
    for (let at = table; at + size <= Math.min(end, limit) && isCode(entry(at - start)); at += size)
      entries.push(entry(at - start));
    return entries.filter(isInside);
  };
  return [
    ...new Set([
      ...read(4, (offset) => table + bytes.readInt32LE(offset)),
      ...read(8, (offset) => Number(bytes.readBigUInt64LE(offset))),
    ]),
  ];
}

/** `codePointers` is sorted. */
export function findJumpTargets(
  image: Image,
  fn: BinaryFunction,
  code: ReadonlyMap<number, Decoded>,
  codePointers: readonly number[],
): JumpTargets {
  const entry = fn.ranges[0].start;
  const isInside = (address: number): boolean => code.has(address) && address !== entry;
  // A case that cannot happen may point anywhere in or just past the function.
  const isCode = (address: number): boolean => code.has(address) || fn.ranges.some(({ end }) => address === end);
  const operands = [...code.values()].filter(({ form, reference }) => reference !== undefined && !isDirect(form));
  const references = [...new Set(operands.map(({ reference }) => reference!))]
    .filter((address) => image.regionAt(address))
    .sort((a, b) => a - b);

  const tables = new Map<number, number[]>();
  for (const [index, table] of references.entries()) {
    const entries = entriesAt(image, table, references[index + 1] ?? Infinity, isInside, isCode);
    if (entries.length > 0) tables.set(table, entries);
  }
  const pointed = fn.ranges.flatMap(({ start, end }) =>
    codePointers.slice(...[start, end].map((bound) => firstAtLeast(codePointers, (address) => address, bound))),
  );
  return {
    tables,
    all: [...new Set([...[...tables.values()].flat(), ...[...references, ...pointed].filter(isInside)])],
  };
}
