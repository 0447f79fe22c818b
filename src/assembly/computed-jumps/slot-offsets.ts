// The places that a computed branch can go to, where a mask bounds its index.
import { isCall, writes } from '../../binary/decode/form.js';
import { Gpr } from '../../binary/decode/registers.js';
import type { Instruction } from '../../binary/module/instruction.js';
import { formOf, type Program } from '../../binary/program.js';

type Values = readonly number[] | undefined;

const LONGEST_CHAIN = 8;
const LARGEST_MASK = 255;
const MOST_VALUES = 4096;

/** Within this, no operation of 32 bits or more wraps round. */
const isSmall = (value: number): boolean => value >= 0 && value < 2 ** 31;

function combined(a: Values, b: Values, operation: (a: number, b: number) => number): Values {
  return a && b && a.length * b.length <= MOST_VALUES ? a.flatMap((x) => b.map((y) => operation(x, y))) : undefined;
}

class Evaluator {
  constructor(private readonly program: Program) {}

  private resultOf(writer: Instruction, depth: number): Values {
    const { code, image } = this.program;
    const { mnemonic, memory, operands, immediate } = writer.form;
    const before = (register: number): Values => (register === Gpr.none ? [0] : this.before(writer, register, depth));
    const isNumber = immediate !== undefined && !image.relocations.has(writer.address + immediate.offset);
    const number = code.immediateOf(writer);
    const isWhole = writer.form.overwritten !== 0;
    if (!isWhole) return undefined;
    if (mnemonic === 'and' && isNumber && number >= 0 && number <= LARGEST_MASK)
      return Array.from({ length: number + 1 }, (_, value) => value & number);
    if (mnemonic === 'lea') {
      const { base, index, scale, isRipRelative } = memory!;
      if (isRipRelative) return [writer.reference!];
      const displacement = writer.reference ?? code.displacementOf(writer);
      if (base === index) return before(base)?.map((value) => value * (scale + 1) + displacement);
      return combined(before(base), before(index), (a, b) => a + b * scale + displacement);
    }
    if (memory || (immediate ? !isNumber : operands[1] === Gpr.none)) return undefined;
    const source = immediate ? [number] : before(operands[1]);
    if (mnemonic === 'mov') return source;
    if (mnemonic === 'shl' && immediate) return before(operands[0])?.map((value) => value * 2 ** number);
    return mnemonic === 'add' ? combined(before(operands[0]), source, (a, b) => a + b) : undefined;
  }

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

/** Undefined where that is not proved. */
export function boundedTargets(program: Program, branch: Instruction): Values {
  const [register] = branch.form.operands;
  return register === Gpr.none ? undefined : new Evaluator(program).before(branch, register, 0);
}
