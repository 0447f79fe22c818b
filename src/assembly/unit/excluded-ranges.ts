// Which code does --leave keep byte for byte? A pattern selects each function or label whose name it matches:
//
//     f:                  # `--leave f` keeps the whole function.
//         ...
//     table:              # `--leave table` keeps the code up to the next symbol, or the end of f.
//         ...
//     .Lslot0:            # `--leave .Lslot0` does the same, but stops at .Lslot1 too.
//         ...
//     .Lslot1:
import { contains, firstAtLeast, sortedNumbers, type Range } from '../../elf/ranges.js';
import type { Program } from '../../binary/program.js';
import { matcher } from '../../support/patterns.js';
import { fromByteString } from '../../support/text.js';
import type { StatementRanges } from '../text/statement-ranges.js';
import { labelName } from '../text/statement.js';

export interface ExcludedRange extends Range {
  /** The function or label that it starts with. */
  readonly name: string;
  /** The one that it ends with, where several have been joined. */
  readonly lastName?: string;
}

interface Label {
  readonly name: string;
  readonly address: number;
}

/** The code of each label: up to the next of the `terminators`, or else the end of that part of its function. */
function codeOfLabels(
  { functions }: Program,
  labels: readonly Label[],
  terminators: readonly Label[],
): ExcludedRange[] {
  const stops = sortedNumbers(terminators.map(({ address }) => address));
  return labels.map(({ name, address }) => {
    const part = functions.at(address)!.ranges.find((range) => contains([range], address))!;
    const nextStop = stops[firstAtLeast(stops, (stop) => stop, address + 1)] ?? Infinity;
    return { name, start: address, end: Math.min(part.end, nextStop) };
  });
}

/** The code of every symbol and hand-written `.L` label that lies in a function. */
function labelledCode(program: Program, ranges: StatementRanges): ExcludedRange[] {
  const { image, functions } = program;
  const symbols = image.symbols.filter(({ name, address }) => name !== '' && functions.at(address));
  const locals = ranges.all
    .filter(({ statement, start }) => statement.isLocatedLabel && functions.at(start))
    .map(({ statement, start }) => ({ name: fromByteString(labelName(statement)), address: start }));
  return [...codeOfLabels(program, symbols, symbols), ...codeOfLabels(program, locals, [...symbols, ...locals])];
}

/** Sorts ranges by address, and makes one of any that overlap or touch. */
function joinRanges(ranges: readonly ExcludedRange[]): ExcludedRange[] {
  const joined: ExcludedRange[] = [];
  for (const range of ranges.toSorted((a, b) => a.start - b.start)) {
    const previous = joined.at(-1);
    if (!previous || range.start > previous.end) joined.push(range);
    else if (range.end > previous.end)
      joined[joined.length - 1] = { ...previous, end: range.end, lastName: range.name };
  }
  return joined;
}

/** The code that the patterns select, in address order and without overlaps. */
export function findExcludedRanges(
  program: Program,
  ranges: StatementRanges,
  patterns: readonly string[] = [],
): ExcludedRange[] {
  if (patterns.length === 0) return [];
  const matches = matcher(patterns);
  const ofFunctions = program.functions.all
    .filter(({ name, aliases, isNamed, isCode }) => isNamed && isCode && [name, ...aliases].some(matches))
    .flatMap((fn) => fn.ranges.map((part) => ({ ...part, name: fn.name })));
  const ofLabels = labelledCode(program, ranges).filter(({ name }) => matches(name));
  // The padding at a range's end aligns whatever comes next, and so is free to change.
  return joinRanges([...ofFunctions, ...ofLabels]).map((range) => {
    const last = ranges.overlapping(range).findLast(({ statement }) => statement.kind !== 'padding');
    return { ...range, end: Math.min(range.end, last?.end ?? range.end) };
  });
}
