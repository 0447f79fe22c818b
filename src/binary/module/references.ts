// Which addresses the code refers to, according to a linear sweep of each function.
//
// Nothing here depends on control flow. A sweep decodes data among the code too, so these are hints: they bound tables,
// and tell likely instruction boundaries from unlikely ones.
import { contains, firstAtLeast, sortedNumbers, within, type Range } from '../../elf/ranges.js';
import { R_X86_64_GOTPC64 } from '../../elf/relocation-types.js';
import { isDirect } from '../decode/form.js';
import type { Disassembly } from './disassembly.js';
import { startOf, type BinaryFunction, type Functions } from './functions.js';
import { InstructionMap, type Instruction } from './instruction.js';

/** The offset of the global offset table that a `movabs` may hold, or 0 if it cannot hold one. */
function gotOffsetIn(code: Disassembly, move: Instruction): number {
  const place = move.address + move.form.immediate!.offset;
  const relocation = code.image.relocations.get(place);
  if (relocation?.type === R_X86_64_GOTPC64) return relocation.target - place;
  return code.got ? code.immediateOf(move) : 0;
}

/**
 * Finds the pairs of instructions with which the large code model locates the global offset table. `wideMoves` are the
 * instructions that have a 64-bit immediate. GCC may put the label on an earlier instruction, and the two in either order.
 *
 *   1: leaq    1b(%rip), %rbx
 *      movabsq $_GLOBAL_OFFSET_TABLE_-1b, %r11
 *      addq    %r11, %rbx
 */
function findGotSetup(code: Disassembly, functions: Functions, wideMoves: readonly Instruction[]): Set<Instruction> {
  const found = new Set<Instruction>();
  const got = code.got ?? [...code.image.externals].find(([, name]) => name === '_GLOBAL_OFFSET_TABLE_')?.[0];
  if (got === undefined) return found;
  for (const move of wideMoves) {
    const offset = gotOffsetIn(code, move);
    const anchor = got - offset;
    const part = functions.at(anchor)?.ranges.find((range) => contains([range], anchor));
    if (offset === 0 || !part || !code.cached(anchor)) continue;
    const takesAnchor = ({ form, reference }: Instruction): boolean =>
      form.operation === 'load-address' && reference === anchor;
    for (const lea of code.sweep({ start: anchor, end: part.end }).filter(takesAnchor)) found.add(move).add(lea);
  }
  return found;
}

export class References {
  /** Every address that has a symbol, or is in an operand other than a direct branch's. Sorted. */
  readonly addresses: readonly number[];
  /** The instructions that `findGotSetup` finds. The address of code that they take is no pointer to it. */
  readonly gotSetup: ReadonlySet<Instruction>;
  private readonly swept = new InstructionMap<true>();
  private readonly byFunction = new Map<BinaryFunction, readonly number[]>();
  /** The functions that may have data among their code, after which a sweep may miss the real instructions. */
  private readonly mayHoldData = new Set<BinaryFunction | undefined>();
  /** `addresses`, with the targets of direct branches and the starts of sections. Sorted. */
  private readonly boundaries: readonly number[];

  constructor(
    private readonly code: Disassembly,
    private readonly functions: Functions,
  ) {
    const { symbols, regions } = code.image;
    const branchTargets = new Set<number>();
    const wideMoves: Instruction[] = [];
    for (const fn of functions.all) this.sweepFunction(fn, branchTargets, wideMoves);
    this.gotSetup = findGotSetup(code, functions, wideMoves);
    this.addresses = sortedNumbers([...[...this.byFunction.values()].flat(), ...symbols.map(({ address }) => address)]);
    this.boundaries = sortedNumbers([...this.addresses, ...branchTargets, ...regions.map(({ start }) => start)]);
  }

  /** Records the addresses in the function's operands, and adds to the two collections that it is given. */
  private sweepFunction(fn: BinaryFunction, branchTargets: Set<number>, wideMoves: Instruction[]): void {
    const addresses = new Set<number>();
    for (const instruction of fn.ranges.flatMap((range) => this.code.sweep(range))) {
      const { form, reference, constant } = instruction;
      this.swept.set(instruction, true);
      if (reference !== undefined) (isDirect(form) ? branchTargets : addresses).add(reference);
      if (constant !== undefined) addresses.add(constant);
      if (form.control === 'invalid') this.mayHoldData.add(fn);
      if (form.immediate?.size === 8) wideMoves.push(instruction);
    }
    this.byFunction.set(fn, [...addresses]);
    // An operand that points into a function, other than at its entry, may point to data there.
    for (const address of addresses) {
      const target = this.functions.at(address);
      if (target && !(target.isCode && startOf(target) === address)) this.mayHoldData.add(target);
    }
  }

  /** Whether the sweep found an instruction that starts here. */
  isSwept(address: number): boolean {
    const instruction = this.code.cached(address);
    return instruction !== undefined && this.swept.get(instruction) === true;
  }

  /** Whether an instruction may start here: the sweep found one, or data in this function may have made it miss one. */
  mayStartInstruction(address: number): boolean {
    return this.isSwept(address) || this.mayHoldData.has(this.functions.at(address));
  }

  /** The addresses in the operands of one function. */
  madeBy(fn: BinaryFunction): readonly number[] {
    return this.byFunction.get(fn) ?? [];
  }

  /** Those of `addresses` that lie in the range. */
  within(range: Range): number[] {
    return within(this.addresses, range);
  }

  /**
   * The nearest address at or below this one that anything refers to, which is likely to be the start of the variable
   * that holds it. That is only a guess: `array-32(,%rax,8)` refers into whatever precedes `array`.
   */
  boundaryBefore(address: number): number {
    return this.boundaries[firstAtLeast(this.boundaries, (each) => each, address + 1) - 1];
  }

  /** The nearest address above this one that anything refers to. A table may well go on past it. */
  boundaryAfter(address: number): number {
    return this.boundaries[firstAtLeast(this.boundaries, (each) => each, address + 1)] ?? Infinity;
  }
}
