// Exactly which addresses can a computed jump go to, where a mask bounds its index?
//
//     andl $3, %eax               # 0, 1, 2 or 3.
//     shll $4, %eax               # 0, 16, 32 or 48.
//     leaq slots(%rip), %r11
//     addq %rax, %r11             # slots, slots + 16, slots + 32 or slots + 48.
//     jmpq *%r11
//
// The register is evaluated backwards over every path. A list is given only if it is proved to be complete.
import { isCall, writes } from '../../binary/decode/form.js';
import { Gpr } from '../../binary/decode/registers.js';
import type { Instruction } from '../../binary/module/instruction.js';
import { formOf, type Program } from '../../binary/program.js';

/** Every value that something can have, or undefined if that is not known. */
type Values = readonly number[] | undefined;

const LONGEST_CHAIN = 8;
const LARGEST_MASK = 255;
const MOST_VALUES = 4096;

/** Within this, no operation of 32 bits or more wraps round. */
const isSmall = (value: number): boolean => value >= 0 && value < 2 ** 31;

/** The results of an operation on every pair of values, unless there would be too many. */
function combined(a: Values, b: Values, operation: (a: number, b: number) => number): Values {
  return a && b && a.length * b.length <= MOST_VALUES ? a.flatMap((x) => b.map((y) => operation(x, y))) : undefined;
}

class Evaluator {
  constructor(private readonly program: Program) {}

  /** The values that the instruction can write. `depth` is the length of the chain of writers that has led to it. */
  private resultOf(writer: Instruction, depth: number): Values {
    const { code, image } = this.program;
    const { operation, memory, operands, immediate } = writer.form;
    const before = (register: number): Values => (register === Gpr.none ? [0] : this.before(writer, register, depth));
    const isNumber = immediate !== undefined && !image.relocations.has(writer.address + immediate.offset);
    const number = code.immediateOf(writer);
    // A write of 8 or 16 bits leaves the rest of the register unknown.
    const isWhole = writer.form.overwritten !== 0;
    if (!isWhole) return undefined;
    if (operation === 'and' && isNumber && number >= 0 && number <= LARGEST_MASK)
      return Array.from({ length: number + 1 }, (_, value) => value & number);
    if (operation === 'load-address') {
      const { base, index, scale, isRipRelative } = memory!;
      if (isRipRelative) return [writer.reference!];
      const displacement = writer.reference ?? code.displacementOf(writer);
      if (base === index) return before(base)?.map((value) => value * (scale + 1) + displacement);
      return combined(before(base), before(index), (a, b) => a + b * scale + displacement);
    }
    if (memory || (immediate ? !isNumber : operands[1] === Gpr.none)) return undefined;
    const source = immediate ? [number] : before(operands[1]);
    if (operation === 'move') return source;
    if (operation === 'shift-left' && immediate) return before(operands[0])?.map((value) => value * 2 ** number);
    return operation === 'add' ? combined(before(operands[0]), source, (a, b) => a + b) : undefined;
  }

  /**
   * The values that the register can have before `reader`: those of its last writer on each path, with no call between.
   */
  before(reader: Instruction, register: number, depth: number): Values {
    const { cfg } = this.program;
    const values = new Set<number>();
    const seen = new Set([reader]);
    for (const at of seen) {
      if (cfg.isEntered(at) || cfg.directPredecessors(at).length === 0 || depth === LONGEST_CHAIN) return undefined;
      for (const previous of cfg.directPredecessors(at)) {
        const results = writes(formOf(this.program, previous), register) ? this.resultOf(previous, depth + 1) : [];
        if (isCall(previous.form) || !results?.every(isSmall)) return undefined;
        if (!writes(formOf(this.program, previous), register)) seen.add(previous);
        for (const value of results) values.add(value);
      }
    }
    return [...values];
  }
}

/** Every address that a branch through a register can go to, or undefined if no such list is proved. */
export function boundedTargets(program: Program, branch: Instruction): Values {
  const [register] = branch.form.operands;
  return register === Gpr.none ? undefined : new Evaluator(program).before(branch, register, 0);
}
