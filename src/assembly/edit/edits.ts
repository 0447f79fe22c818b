// Changes to assembly, asked for by address and kept by statement.
import type { Image } from '../../elf/image.js';
import { rangeAt, type Range } from '../../elf/ranges.js';
import type { Instruction } from '../../binary/module/disassembly.js';
import type { Piece, Pieces } from '../text/markers.js';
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
export function byteOperandsOf({ statement: { text }, size }: Piece): string[] | undefined {
  const operands = /^\.byte\s([^"'\\]*)$/i.exec(text.replace(/\/\*[^]*?\*\//g, ' '))?.[1].split(',');
  return operands?.length === size ? operands : undefined;
}

export class Edits {
  readonly byPiece = new Map<Piece, Edit[]>();
  /** What goes after a piece and the unwind directives that belong to it. */
  readonly afterPiece = new Map<Piece, readonly string[]>();
  /** What goes before a statement that has no bytes. */
  readonly beforeStatement = new Map<Statement, readonly string[]>();
  private readonly divisible = new Map<Piece, boolean>();

  constructor(
    private readonly image: Image,
    readonly pieces: Pieces,
    private readonly left: readonly Range[],
  ) {}

  get isEmpty(): boolean {
    return this.byPiece.size + this.afterPiece.size + this.beforeStatement.size === 0;
  }

  /** Whether the user asks for this byte to stay as it is. */
  isLeft(address: number): boolean {
    return this.left.length > 0 && rangeAt(this.left, address) !== undefined;
  }

  /** Whether any edit is in the range, or directly after a piece of it. */
  touches(range: Range): boolean {
    const isEdited = (piece: Piece): boolean => this.byPiece.has(piece) || this.afterPiece.has(piece);
    return this.beforeStatement.size > 0 || this.pieces.overlapping(range).some(isEdited);
  }

  /** Whether the piece can be written again as a list of bytes, with other things between them. */
  isDivisible({ statement, start, end }: Piece): boolean {
    if (statement.kind !== 'data' || statement.text.replace(NUMBERS, '') !== '') return false;
    for (let address = start; address < end; address++) if (this.image.relocations.has(address)) return false;
    return true;
  }

  /** Whether text can go directly before this byte, after any labels. */
  isBoundary(address: number): boolean {
    const piece = this.pieces.at(address);
    if (!piece || piece.start === address) return piece !== undefined;
    return this.divisible.get(piece) ?? this.divisible.set(piece, this.isDivisible(piece)).get(piece)!;
  }

  /** Whether text can go directly after the instruction, ahead of any labels. */
  hasEdge({ next }: Instruction): boolean {
    const piece = this.pieces.at(next - 1);
    if (this.isLeft(next - 1)) return false;
    return piece !== undefined && piece.statement.kind !== 'padding' && (piece.end === next || this.isBoundary(next));
  }

  canReplace(instruction: Instruction): boolean {
    return this.isBoundary(instruction.address) && this.hasEdge(instruction);
  }

  private add(edit: Edit): void {
    const piece = this.pieces.at(edit.address)!;
    (this.byPiece.get(piece) ?? this.byPiece.set(piece, []).get(piece)!).push(edit);
  }

  insert(address: number, order: number, lines: readonly string[]): void {
    this.add({ address, order, lines, removed: 0 });
  }

  insertAfter({ next }: Instruction, lines: readonly string[]): void {
    const piece = this.pieces.at(next - 1)!;
    if (piece.end === next) this.afterPiece.set(piece, lines);
    else this.insert(next, Order.edge, lines);
  }

  /** The bytes can lie in several statements, as a prefix on its own line does. */
  replace(range: Range, lines: readonly string[], replaces?: Instruction): void {
    const pieces = this.pieces.overlapping(range);
    for (const piece of pieces) {
      const [address, end] = [Math.max(piece.start, range.start), Math.min(piece.end, range.end)];
      const isLast = piece === pieces.at(-1);
      this.add({
        address,
        order: Order.rewrite,
        removed: end - address,
        ...(isLast ? { lines, replaces } : { lines: [] }),
      });
    }
  }

  /** For a piece that may have no bytes. */
  drop(piece: Piece): void {
    this.byPiece.set(piece, [{ address: piece.start, order: Order.rewrite, lines: [], removed: piece.size }]);
  }

  private keep(piece: Piece, start: number, end: number): Chunk[] {
    if (start >= end) return [];
    if (start === piece.start && end === piece.end) return [{ kept: piece, lines: [piece.statement.text] }];
    const operands = this.isDivisible(piece)
      ? undefined
      : byteOperandsOf(piece)?.slice(start - piece.start, end - piece.start);
    const bytes =
      operands ?? Array.from(this.image.bytesIn({ start, end }), (byte) => `0x${byte.toString(16).padStart(2, '0')}`);
    return [{ kept: { start, end }, lines: [`.byte ${bytes.join()}`] }];
  }

  /** Undefined for a piece that stays as it is. */
  chunksOf(piece: Piece): Chunk[] | undefined {
    const edits = this.byPiece.get(piece)?.toSorted((a, b) => a.address - b.address || a.order - b.order);
    if (!edits) return undefined;
    const chunks: Chunk[] = [];
    let done = piece.start;
    for (const { address, lines, removed, replaces } of edits) {
      chunks.push(...this.keep(piece, done, address), { lines, at: address, replaces });
      done = address + removed;
    }
    return [...chunks, ...this.keep(piece, done, piece.end)];
  }
}
