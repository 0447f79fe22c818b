// Finds the instructions of a function that store through the same memory operand as a load, such as `-8(%rbp)`.
// It takes no account of order or of aliasing, so it only suggests where a spilled value comes from.
import { append } from '../../support/maps.js';
import type { BinaryContext } from '../cfg/context.js';
import { isAdditive } from '../decode/form.js';
import { Gpr } from '../decode/registers.js';
import type { BinaryFunction } from '../module/functions.js';
import type { Instruction } from '../module/instruction.js';

export class StoreIndex {
  /** For each function that has been asked about, its stores by the key of their operand. */
  private readonly byFunction = new Map<BinaryFunction, Map<string, Instruction[]>>();

  constructor(private readonly context: BinaryContext) {}

  /** Whether it stores a whole pointer, or may add an offset to one in memory. */
  private isStore(instruction: Instruction): boolean {
    const { form } = instruction;
    if (!form.memory || form.operands[0] !== Gpr.none) return false;
    if (form.operation === 'move') return form.memory.size === 8;
    const mayAdd = isAdditive(form) || form.operation === 'or' || form.operation === 'exchange-add';
    return mayAdd && !this.context.code.rewritesReturnAddress(instruction);
  }

  private index(fn: BinaryFunction): Map<string, Instruction[]> {
    const { code, cfg } = this.context;
    const byOperand = new Map<string, Instruction[]>();
    for (const instruction of fn.ranges.flatMap((range) => code.sweep(range))) {
      if (this.isStore(instruction) && cfg.has(instruction.address))
        append(byOperand, code.memoryOperandKey(instruction), instruction);
    }
    return byOperand;
  }

  /** Loads that have the same operand get the same list. Undefined if there is no such store. */
  storesTo(load: Instruction): readonly Instruction[] | undefined {
    const fn = this.context.functions.at(load.address)!;
    if (!this.byFunction.has(fn)) this.byFunction.set(fn, this.index(fn));
    return this.byFunction.get(fn)!.get(this.context.code.memoryOperandKey(load));
  }
}
