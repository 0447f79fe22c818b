// Where the rules of an unwind record change, from its call frame instructions.
import { Cursor, MalformedFile } from './bytes.js';
import type { Description } from './unwind.js';

/** The opcodes that advance by a number of 1, 2 and 4 bytes. */
const ADVANCES: Readonly<Record<number, 1 | 2 | 4>> = { 2: 1, 3: 2, 4: 4 };

/** The operands of the other opcodes that have any: `n` is a number, and `b` a block with its length. */
const OPERANDS: Readonly<Record<number, string>> = {
  ...Object.fromEntries([0x06, 0x07, 0x08, 0x0d, 0x0e, 0x13, 0x2e].map((opcode) => [opcode, 'n'])),
  ...Object.fromEntries([0x05, 0x09, 0x0c, 0x11, 0x12, 0x14, 0x15, 0x2f].map((opcode) => [opcode, 'nn'])),
  0x0f: 'b',
  0x10: 'nb',
  0x16: 'nb',
};

const [SET_LOCATION, ADVANCE_IN_OPCODE, OFFSET_IN_OPCODE] = [1, 1, 2];

/** An instruction that moves on through the code. */
export interface Advance {
  /** Where it is among the instructions, and its length. */
  readonly offset: number;
  readonly length: number;
  /** The addresses that it goes between, and the longest distance that it can hold. */
  readonly from: number;
  readonly to: number;
  readonly reach: number;
}

/** It stops at an instruction that sets the location outright, which has a relocation to keep it right. */
export function advancesOf({
  start,
  instructions,
  codeAlignment,
}: Pick<Description, 'start' | 'instructions' | 'codeAlignment'>): Advance[] {
  const advances: Advance[] = [];
  for (const at = new Cursor(instructions, 0, '.eh_frame'); at.offset < instructions.length;) {
    const { offset } = at;
    const advance = (steps: number, bits: number): void => {
      const from = advances.at(-1)?.to ?? start;
      advances.push({
        offset,
        length: at.offset - offset,
        from,
        to: from + steps * codeAlignment,
        reach: 2 ** bits - 1,
      });
    };
    const opcode = at.unsigned(1);
    if (opcode === SET_LOCATION) break;
    if (opcode >> 6 === ADVANCE_IN_OPCODE) advance(opcode & 0x3f, 6);
    if (opcode in ADVANCES) advance(at.unsigned(ADVANCES[opcode]), 8 * ADVANCES[opcode]);
    for (const operand of opcode >> 6 === OFFSET_IN_OPCODE ? 'n' : (OPERANDS[opcode] ?? '')) {
      const number = at.leb128();
      if (operand === 'b') at.slice(number);
    }
  }
  return advances;
}

/** False too if the last instruction is not whole. */
export function hasAdvance(instructions: Buffer): boolean {
  try {
    return instructions.length > 0 && advancesOf({ start: 0, instructions, codeAlignment: 1 }).length > 0;
  } catch (error) {
    if (error instanceof MalformedFile) return false;
    throw error;
  }
}
