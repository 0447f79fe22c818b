// Estimates from a function's IR which of its loads will need a fence.
import { isBarrier, pointerOperandOf } from '../ir/accesses.js';
import type { Instruction, IrBody } from '../ir/body.js';

/** The loads whose values reach a branch or an address. This steers cost alone. */
export function findSources(body: IrBody): Set<Instruction> {
  const transmitted = (instruction: Instruction): Instruction[] => {
    if (instruction.opcode === 'br' || instruction.opcode === 'switch') return body.inputsOf(instruction);
    return [body.definitionOf(pointerOperandOf(instruction) ?? '') ?? []].flat();
  };
  const feeding = new Set(body.instructions.flatMap(transmitted));
  for (const each of feeding)
    if (each.opcode !== 'load' && !isBarrier(each)) for (const input of body.inputsOf(each)) feeding.add(input);
  return new Set([...feeding].filter(({ opcode }) => opcode === 'load'));
}
