// Which addresses the code mentions, from a plain sweep of each function. Nothing here depends on control flow.
import { firstAtLeast, sortedNumbers, within, type Range } from '../../elf/ranges.js';
import { R_X86_64_GOTPC64 } from '../../elf/relocations.js';
import type { Disassembly, Instruction } from './disassembly.js';
import { isDirect } from '../decode/forms.js';
import type { BinaryFunction, Functions } from './functions.js';

export class References {
  /** Every address that is in an operand other than a branch's, or has a symbol. Sorted. */
  readonly mentioned: readonly number[];
  /** The `lea` and the `movabs` whose sum is the global offset table, in the large code model. */
  readonly gotHalves = new Set<Instruction>();
  private readonly byFunction = new Map<BinaryFunction, number[]>();
  /** The functions that may have data among their code, after which a sweep is out of step. */
  private readonly mixed = new Set<BinaryFunction | undefined>();
  private readonly bounds: number[];

  constructor(
    private readonly code: Disassembly,
    private readonly functions: Functions,
  ) {
    const { image } = code;
    const labels = new Set<number>();
    const wide: Instruction[] = [];
    for (const fn of functions.all) {
      const own = new Set<number>();
      for (const instruction of fn.ranges.flatMap((range) => code.sweep(range))) {
        const { form, reference, constant } = instruction;
        instruction.swept = true;
        if (reference !== undefined) (isDirect(form) ? labels : own).add(reference);
        if (constant !== undefined) own.add(constant);
        if (form.control === 'invalid') this.mixed.add(fn);
        if (form.immediate?.size === 8) wide.push(instruction);
      }
      this.byFunction.set(fn, [...own]);
      for (const address of own) {
        const holder = functions.at(address);
        if (holder && (!holder.isCode || holder.ranges[0].start !== address)) this.mixed.add(holder);
      }
    }
    this.findGotHalves(wide);
    this.mentioned = sortedNumbers([
      ...[...this.byFunction.values()].flat(),
      ...image.symbols.map(({ address }) => address),
    ]);
    this.bounds = sortedNumbers([...this.mentioned, ...labels, ...image.regions.map(({ start }) => start)]);
  }

  /** The `movabs` holds the table's distance from a `lea` of that `lea`'s own address. */
  private findGotHalves(wide: readonly Instruction[]): void {
    const { code } = this;
    const { relocations, externals } = code.image;
    const got = code.got ?? [...externals].find(([, name]) => name === '_GLOBAL_OFFSET_TABLE_')?.[0];
    if (got === undefined) return;
    for (const move of wide) {
      const place = move.address + move.form.immediate!.offset;
      const relocation = relocations.get(place);
      const distance =
        relocation?.type === R_X86_64_GOTPC64 ? relocation.target - place : code.got && code.fieldOf(move, 'immediate');
      const anchor = distance ? code.known(got - distance) : undefined;
      if (anchor?.form.mnemonic === 'lea' && anchor.reference === anchor.address) this.gotHalves.add(move).add(anchor);
    }
  }

  /** Whether an instruction may start here, going by the sweep. */
  mayStartInstruction(address: number): boolean {
    return this.code.known(address)?.swept === true || this.mixed.has(this.functions.at(address));
  }

  of(fn: BinaryFunction): readonly number[] {
    return this.byFunction.get(fn) ?? [];
  }

  in(range: Range): number[] {
    return within(this.mentioned, range);
  }

  /** The nearest address at or below this one that anything names. A biased reference can put it inside a table. */
  startOf(address: number): number {
    return this.bounds[firstAtLeast(this.bounds, (bound) => bound, address + 1) - 1];
  }

  /** The nearest address above this one that anything names. A table may well go on past it. */
  endOf(address: number): number {
    return this.bounds[firstAtLeast(this.bounds, (bound) => bound, address + 1)] ?? Infinity;
  }
}
