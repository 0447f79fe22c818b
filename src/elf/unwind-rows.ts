// Where the rules of an unwind record change, from its call frame instructions.
import { Cursor, MalformedFile } from './bytes.js';
import type { Description } from './unwind.js';

/** The opcodes that advance by a number of 1, 2 and 4 bytes. */
const ADVANCES = new Map<number, 1 | 2 | 4>([
  [2, 1],
  [3, 2],
  [4, 4],
]);

/** The operands of the other opcodes that have any: `n` is a number, and `b` a block with its length. */
const OPERANDS = new Map<number, string>([
  ...[0x06, 0x07, 0x08, 0x0d, 0x0e, 0x13, 0x2e].map((opcode) => [opcode, 'n'] as const),
  ...[0x05, 0x09, 0x0c, 0x11, 0x12, 0x14, 0x15, 0x2f].map((opcode) => [opcode, 'nn'] as const),
  [0x0f, 'b'],
  [0x10, 'nb'],
  [0x16, 'nb'],
]);

const WITHOUT_OPERANDS = [0x00, 0x0a, 0x0b];

const [SET_LOCATION, ADVANCE_IN_OPCODE, OFFSET_IN_OPCODE] = [1, 1, 2];

export const DW_CFA_GNU_args_size = 0x2e;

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

/** A call frame instruction. */
export interface FrameStep {
  readonly opcode: number;
  readonly bytes: Buffer;
  /** The address from which it applies. */
  readonly from: number;
  readonly advance?: Advance;
}

type Steps = Pick<Description, 'start' | 'instructions' | 'codeAlignment'>;

/** It stops at an instruction that sets the location outright, which has a relocation to keep it right. */
export function stepsOf({ start, instructions, codeAlignment }: Steps): FrameStep[] {
  const steps: FrameStep[] = [];
  let from = start;
  for (const at = new Cursor(instructions, 0, '.eh_frame'); at.offset < instructions.length;) {
    const { offset } = at;
    const opcode = at.unsigned(1);
    const size = ADVANCES.get(opcode);
    const distance = size ? at.unsigned(size) : opcode >> 6 === ADVANCE_IN_OPCODE ? opcode & 0x3f : undefined;
    for (const operand of opcode >> 6 === OFFSET_IN_OPCODE ? 'n' : (OPERANDS.get(opcode) ?? '')) {
      const number = at.leb128();
      if (operand === 'b') at.slice(number);
    }
    const to = from + (distance ?? 0) * codeAlignment;
    const advance = { offset, length: at.offset - offset, from, to, reach: 2 ** (size ? 8 * size : 6) - 1 };
    steps.push({
      opcode,
      bytes: instructions.subarray(offset, at.offset),
      from,
      ...(distance !== undefined && { advance }),
    });
    if (opcode === SET_LOCATION) break;
    from = to;
  }
  return steps;
}

export function advancesOf(record: Steps): Advance[] {
  return stepsOf(record).flatMap(({ advance }) => advance ?? []);
}

/** The bytes of pushed arguments that the unwinder pops if it goes to a landing pad from this address. */
export function argumentsSizeAt(record: Steps, address: number): number {
  const step = stepsOf(record).findLast(({ opcode, from }) => opcode === DW_CFA_GNU_args_size && from <= address);
  return step ? new Cursor(step.bytes, 1, '.eh_frame').leb128() : 0;
}

/** Whether its length is known, and it names no address. */
export function isPlainStep({ opcode }: FrameStep): boolean {
  return opcode >> 6 !== 0 || WITHOUT_OPERANDS.includes(opcode) || ADVANCES.has(opcode) || OPERANDS.has(opcode);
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
