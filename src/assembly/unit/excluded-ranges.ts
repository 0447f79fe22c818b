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

/** The code of every symbol, and of each of the local labels, that lies in a function. */
function labelledCode(program: Program, locals: readonly Label[]): ExcludedRange[] {
  const symbols = program.image.symbols.filter(({ name, address }) => name !== '' && program.functions.at(address));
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

/** The code that the patterns select among the symbols and the `.L` labels, in address order and without overlaps. */
export function selectCode(
  program: Program,
  patterns: readonly string[],
  locals: readonly Label[] = [],
): ExcludedRange[] {
  if (patterns.length === 0) return [];
  const matches = matcher(patterns);
  const ofFunctions = program.functions.all
    .filter(({ name, aliases, isNamed, isCode }) => isNamed && isCode && [name, ...aliases].some(matches))
    .flatMap((fn) => fn.ranges.map((part) => ({ ...part, name: fn.name })));
  return joinRanges([...ofFunctions, ...labelledCode(program, locals).filter(({ name }) => matches(name))]);
}

/** Turns ranges of lines into the ranges of their code, without any padding at either end. */
export function codeOfLines(ranges: StatementRanges, lineRanges: readonly ExcludedRange[]): ExcludedRange[] {
  return lineRanges.flatMap((lines) => {
    const inside = ranges.byAddress.filter(
      ({ statement: { kind, line } }) => kind !== 'padding' && contains([lines], line),
    );
    return inside.length > 0 ? [{ ...lines, start: inside[0].start, end: inside.at(-1)!.end }] : [];
  });
}

/** `selectCode` for a file of assembly, which has hand-written `.L` labels and padding of its own. */
export function findExcludedRanges(
  program: Program,
  ranges: StatementRanges,
  patterns: readonly string[] = [],
): ExcludedRange[] {
  if (patterns.length === 0) return [];
  const locals = ranges.all
    .filter(({ statement, start }) => statement.isLocatedLabel && program.functions.at(start))
    .map(({ statement, start }) => ({ name: fromByteString(labelName(statement)), address: start }));
  // The padding at a range's end aligns whatever comes next, and so is free to change.
  return selectCode(program, patterns, locals).map((range) => {
    const last = ranges.overlapping(range).findLast(({ statement }) => statement.kind !== 'padding');
    return { ...range, end: Math.min(range.end, last?.end ?? range.end) };
  });
}
