// Lines that are added to a function for LLVM's value numbering to use, and the removal of those that it did not.
import { isBarrier, isFloat, type Field } from '../ir/accesses.js';
import type { Instruction, IrBody } from '../ir/body.js';
import { hasMetadata, isDebugLine, loadResult, localsNamed, readEmptyAssembly } from '../ir/instructions.js';
import type { Edit } from '../ir/module.js';

const HINT_PREFIX = 'mirfence';

/** Lists the values in a line that hints have added. */
export const hintsIn = localsNamed(HINT_PREFIX);

/** Keeps a load from being dropped, and later from being sunk past its fence. It makes no code. */
const hold = (type: string, value: string): string =>
  `  call void asm sideeffect "", "${isFloat(type) ? 'x' : 'r'}"(${type} ${value}) ` +
  'nounwind willreturn memory(inaccessiblemem: readwrite), !mirfence.hold !{}';

/** The value that the line holds, if `hold` wrote it. */
function heldBy(line: string): string | undefined {
  const assembly = readEmptyAssembly(line);
  return assembly?.metadata === 'mirfence.hold' ? assembly.operand : undefined;
}

/** LLVM would carry a value across a volatile access, or a call that writes nothing. This stops it. */
const WALL = '  call void asm sideeffect "", "~{memory}"() nounwind, !mirfence.wall !{}';

/** Marks a store of what memory holds already. */
export const RESTATES = ', !mirfence.restates';

const isTemporary = (line: string): boolean =>
  hasMetadata(line, 'mirfence.wall') || hasMetadata(line, 'mirfence.restates');

export class Hints {
  private readonly added = new Map<number, string[]>();
  private count = 0;

  constructor(
    private readonly kind: string,
    private readonly body: IrBody,
  ) {}

  get isEmpty(): boolean {
    return this.added.size === 0;
  }

  newName(): string {
    return `%${HINT_PREFIX}.${this.kind}.${this.count++}`;
  }

  addBefore(line: number, lines: readonly string[]): void {
    (this.added.get(line) ?? this.added.set(line, []).get(line)!).push(...lines);
  }

  /** Gives the lines, and the names of the field's address and value. It names no type, since the bytes may have another here. */
  load({ base, offset, type }: Field): { lines: string[]; pointer: string; value: string } {
    const [pointer, value] = [this.newName(), this.newName()];
    const lines = [
      `  ${pointer} = getelementptr i8, ptr ${base}, i64 ${offset}`,
      `  ${value} = load ${type}, ptr ${pointer}, align 1`,
    ];
    return { lines, pointer, value };
  }

  /** Offers the field's value here to the loads that follow. */
  offer({ line }: Instruction, field: Field): void {
    const { lines, value } = this.load(field);
    this.addBefore(line, [...lines, hold(field.type, value)]);
  }

  apply(lines: readonly string[] = this.body.fn.lines): string[] {
    for (const each of this.body.instructions)
      if (isBarrier(each) && each.opcode !== 'landingpad') this.addBefore(each.line, [WALL]);
    return lines.flatMap((line, index) => [...(this.added.get(index) ?? []), line]);
  }
}

/** A hold stays only after an added load that has taken the place of another. */
export const dropUnusedHints: Edit = (fn) => {
  const lines = fn.lines.filter((line) => !isTemporary(line));
  const code = lines.filter((line) => heldBy(line) === undefined && !isDebugLine(line));
  const mentions = new Map<string, number>();
  for (const name of code.flatMap(hintsIn)) mentions.set(name, (mentions.get(name) ?? 0) + 1);
  const isKept = (line: string, index: number): boolean => {
    const held = heldBy(line);
    return held === undefined || (loadResult(lines[index - 1] ?? '') === held && mentions.get(held)! > 1);
  };
  return { ...fn, lines: lines.filter(isKept) };
};
