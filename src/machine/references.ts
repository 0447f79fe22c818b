// Which addresses the code mentions, from a plain sweep. They bound tables, and say whose a table is.
import { firstAtLeast, sortedNumbers } from '../elf/ranges.js';
import type { Code } from './code.js';
import { isDirect } from './forms.js';
import type { BinaryFunction, Functions } from './functions.js';

export class References {
  /** For each address in an operand, the only function that has it; undefined if others can. */
  private readonly owners = new Map<number, BinaryFunction | undefined>();
  private readonly byFunction = new Map<BinaryFunction, number[]>();
  private readonly bounds: number[];

  constructor(code: Code, functions: Functions) {
    const { image } = code;
    const labels = new Set<number>();
    for (const fn of functions.all) {
      const own = new Set<number>();
      for (const range of fn.ranges) {
        for (const { form, reference, constant } of code.sweep(range)) {
          if (reference !== undefined) (isDirect(form) ? labels : own).add(reference);
          if (constant !== undefined) own.add(constant);
        }
      }
      for (const address of own) this.owners.set(address, this.owners.has(address) ? undefined : fn);
      this.byFunction.set(fn, [...own]);
    }
    for (const { address, exported } of image.symbols) {
      if (exported || !this.owners.has(address)) this.owners.set(address, undefined);
    }
    // A table that data points to can be read by anything.
    for (const [place, { target }] of image.relocations) {
      if (this.owners.has(target) && /^\.data/.test(image.regionAt(place)?.name ?? ''))
        this.owners.set(target, undefined);
    }
    const starts = image.regions.map(({ start }) => start);
    this.bounds = sortedNumbers([...this.owners.keys(), ...labels, ...starts]);
  }

  /** Every address that is mentioned in an operand, or has a symbol. */
  all(): Iterable<number> {
    return this.owners.keys();
  }

  of(fn: BinaryFunction): readonly number[] {
    return this.byFunction.get(fn) ?? [];
  }

  /** Where whatever holds this address starts. */
  startOf(address: number): number {
    return this.bounds[firstAtLeast(this.bounds, (bound) => bound, address + 1) - 1];
  }

  /** Where whatever starts at this address must end. */
  endOf(address: number): number {
    return this.bounds[firstAtLeast(this.bounds, (bound) => bound, address + 1)] ?? Infinity;
  }

  /** The only function that can read this address. */
  ownerOf(address: number): BinaryFunction | undefined {
    return this.owners.get(this.startOf(address));
  }
}
