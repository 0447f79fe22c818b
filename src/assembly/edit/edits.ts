// Changes to assembly, asked for by address and kept by statement.
import type { Image } from '../../elf/image.js';
import { rangeAt, type Range } from '../../elf/ranges.js';
import type { Instruction } from '../../binary/module/instruction.js';
import type { StatementRange, StatementRanges } from '../text/markers.js';
import type { Statement } from '../text/source.js';

/** Of the insertions at one address, these come in this order. */
export const Order = { edge: 0, label: 1, fence: 2, afterFence: 3, rewrite: 4 } as const;

interface Edit {
  readonly address: number;
  readonly order: number;
  readonly lines: readonly string[];
  /** How many bytes it takes the place of. */
  readonly removed: number;
  readonly replaces?: Instruction;
}

/** A part of what a piece becomes: some of its bytes, or new text. */
export type Chunk =
  | { readonly kept: Range; readonly lines: readonly string[] }
  | {
      readonly kept?: undefined;
      readonly lines: readonly string[];
      readonly at: number;
      readonly replaces?: Instruction;
    };

/** A directive, and its operands as far as they are numbers or a macro's arguments, and no labels. */
const NUMBERS = /^\S+\s|[-+~*/|&^<>()!,\s]|0x[\da-f]+\b|0b[01]+\b|\d+\b|'.'?|\\\w+|\\\(\)/giy;

/** The text of each byte, where the statement is a plain list of them. */
export function byteOperandsOf({ statement: { text }, size }: StatementRange): string[] | undefined {
  const operands = /^\.byte\s([^"'\\]*)$/i.exec(text.replace(/\/\*[^]*?\*\//g, ' '))?.[1].split(',');
  return operands?.length === size ? operands : undefined;
}

export class Edits {
  readonly byRange = new Map<StatementRange, Edit[]>();
  /** What goes after a piece and the unwind directives that belong to it. */
  readonly afterRange = new Map<StatementRange, readonly string[]>();
  /** What goes before a statement that has no bytes. */
  readonly beforeStatement = new Map<Statement, readonly string[]>();
  private readonly divisible = new Map<StatementRange, boolean>();

  constructor(
    private readonly image: Image,
    readonly statementRanges: StatementRanges,
    private readonly excluded: readonly Range[],
  ) {}

  get isEmpty(): boolean {
    return this.byRange.size + this.afterRange.size + this.beforeStatement.size === 0;
  }

  /** Whether the user asks for this byte to stay as it is. */
  isExcluded(address: number): boolean {
    return this.excluded.length > 0 && rangeAt(this.excluded, address) !== undefined;
  }

  /** Whether any edit is in the range, or directly after a piece of it. */
  touches(range: Range): boolean {
    const isEdited = (statementRange: StatementRange): boolean =>
      this.byRange.has(statementRange) || this.afterRange.has(statementRange);
    return this.beforeStatement.size > 0 || this.statementRanges.overlapping(range).some(isEdited);
  }

  /** Whether the piece can be written again as a list of bytes, with other things between them. */
  isDivisible({ statement, start, end }: StatementRange): boolean {
    if (statement.kind !== 'data' || statement.text.replace(NUMBERS, '') !== '') return false;
    for (let address = start; address < end; address++) if (this.image.relocations.has(address)) return false;
    return true;
  }

  /** Whether text can go directly before this byte, after any labels. */
  isBoundary(address: number): boolean {
    const statementRange = this.statementRanges.at(address);
    if (!statementRange || statementRange.start === address) return statementRange !== undefined;
    return (
      this.divisible.get(statementRange) ??
      this.divisible.set(statementRange, this.isDivisible(statementRange)).get(statementRange)!
    );
  }

  /** Whether text can go directly after the instruction, ahead of any labels. */
  hasEdge({ next }: Instruction): boolean {
    const statementRange = this.statementRanges.at(next - 1);
    if (this.isExcluded(next - 1)) return false;
    return (
      statementRange !== undefined &&
      statementRange.statement.kind !== 'padding' &&
      (statementRange.end === next || this.isBoundary(next))
    );
  }

  canReplace(instruction: Instruction): boolean {
    return this.isBoundary(instruction.address) && this.hasEdge(instruction);
  }

  private add(edit: Edit): void {
    const statementRange = this.statementRanges.at(edit.address)!;
    (this.byRange.get(statementRange) ?? this.byRange.set(statementRange, []).get(statementRange)!).push(edit);
  }

  insert(address: number, order: number, lines: readonly string[]): void {
    this.add({ address, order, lines, removed: 0 });
  }

  insertAfter({ next }: Instruction, lines: readonly string[]): void {
    const statementRange = this.statementRanges.at(next - 1)!;
    if (statementRange.end === next) this.afterRange.set(statementRange, lines);
    else this.insert(next, Order.edge, lines);
  }

  /** The bytes can lie in several statements, as a prefix on its own line does. */
  replace(range: Range, lines: readonly string[], replaces?: Instruction): void {
    const statementRanges = this.statementRanges.overlapping(range);
    for (const statementRange of statementRanges) {
      const [address, end] = [Math.max(statementRange.start, range.start), Math.min(statementRange.end, range.end)];
      const isLast = statementRange === statementRanges.at(-1);
      this.add({
        address,
        order: Order.rewrite,
        removed: end - address,
        ...(isLast ? { lines, replaces } : { lines: [] }),
      });
    }
  }

  /** For a piece that may have no bytes. */
  drop(statementRange: StatementRange): void {
    this.byRange.set(statementRange, [
      { address: statementRange.start, order: Order.rewrite, lines: [], removed: statementRange.size },
    ]);
  }

  private keep(statementRange: StatementRange, start: number, end: number): Chunk[] {
    if (start >= end) return [];
    if (start === statementRange.start && end === statementRange.end)
      return [{ kept: statementRange, lines: [statementRange.statement.text] }];
    const operands = this.isDivisible(statementRange)
      ? undefined
      : byteOperandsOf(statementRange)?.slice(start - statementRange.start, end - statementRange.start);
    const bytes =
      operands ?? Array.from(this.image.bytesIn({ start, end }), (byte) => `0x${byte.toString(16).padStart(2, '0')}`);
    return [{ kept: { start, end }, lines: [`.byte ${bytes.join()}`] }];
  }

  /** Undefined for a piece that stays as it is. */
  chunksOf(statementRange: StatementRange): Chunk[] | undefined {
    const edits = this.byRange.get(statementRange)?.toSorted((a, b) => a.address - b.address || a.order - b.order);
    if (!edits) return undefined;
    const chunks: Chunk[] = [];
    let done = statementRange.start;
    for (const { address, lines, removed, replaces } of edits) {
      chunks.push(...this.keep(statementRange, done, address), { lines, at: address, replaces });
      done = address + removed;
    }
    return [...chunks, ...this.keep(statementRange, done, statementRange.end)];
  }
}
