// Where an indirect branch can go, from the origins of its target and the tables that those name.
import { contains, type Range } from '../elf/ranges.js';
import { solePredecessor, type Code, type Exit, type Instruction } from './code.js';
import type { BinaryFunction } from './functions.js';
import { originsOfTarget, type Lookup, type Origins } from './origins.js';
import type { References } from './references.js';

export interface Table extends Range, Omit<Lookup, 'tables'> {
  /** What each entry is added to. */
  readonly base: number;
  readonly targets: readonly number[];
}

export interface Resolution {
  readonly tables: readonly Table[];
  /** The code that its tables and constants name. */
  readonly targets: readonly number[];
  /** How it can leave besides. */
  readonly exit: Exit | undefined;
  /** Set where the target comes from arithmetic that no table explains. */
  readonly arithmetic?: 'on-code' | 'on-pointer';
}

const RELATIVE_ENTRY = { size: 4, signed: true };

const isInside = ({ ranges }: BinaryFunction, address: number): boolean =>
  address !== ranges[0].start && contains(ranges, address);

export class TableReader {
  constructor(
    private readonly code: Code,
    private readonly references: References,
  ) {}

  /** Each entry is added to `base`. The table ends at the next thing that is mentioned, or at an entry that is no code. */
  read(start: number, { size, signed }: Omit<Lookup, 'tables'>, base: number, fn: BinaryFunction): Table {
    const { code } = this;
    const targets = new Set<number>();
    const limit = [1, 2, 4, 8].includes(size) ? this.references.endOf(start) : start;
    // A sweep can lose step after a table that lies among the code.
    const isInline = code.image.isCode(start);
    let end = start;
    for (; end + size <= limit; end += size) {
      const target = base + (code.image.numberAt(end, size, signed) ?? NaN);
      const isOwn = contains(fn.ranges, target);
      // A case that cannot happen may point just past the function.
      if (!isOwn && fn.isSized && fn.ranges.some((range) => target === range.end) && size < 8) continue;
      if (!code.known(target) && !(isOwn && isInline)) break;
      if (isInline && target >= start && target < end + size) break;
      targets.add(target);
    }
    return { start, end, size, signed, base, targets: [...targets] };
  }

  private relativeTables({ lookups, constants }: Origins, fn: BinaryFunction): Table[] {
    const named = lookups.flatMap((lookup) =>
      lookup.tables.flatMap((start) => {
        const bases = constants.includes(start) || constants.length === 0 ? [start] : constants;
        return [...new Set(bases)].map((base) => this.read(start, lookup, base, fn));
      }),
    );
    if (named.some(({ targets }) => targets.length > 0) || lookups.length === 0) return named;
    // The table's address came through memory, so it can be any of the function's.
    return this.references
      .of(fn)
      .map((start) => this.read(start, RELATIVE_ENTRY, start, fn))
      .filter(({ targets }) => targets.some((target) => isInside(fn, target)));
  }

  private resolveComputed(origins: Origins, fn: BinaryFunction): Resolution {
    const { code } = this;
    const tables = this.relativeTables(origins, fn).filter(({ targets }) => targets.length > 0);
    if (tables.length > 0) return { tables, targets: tables.flatMap(({ targets }) => targets), exit: undefined };
    const onCode = origins.constants.filter((address) => code.image.isCode(address));
    // The large code model adds offsets to an instruction's own address to reach other functions.
    if (onCode.some((address) => code.known(address)?.reference === address))
      return { tables, targets: [], exit: 'pointer' };
    const arithmetic =
      onCode.length > 0 || origins.popped ? 'on-code' : origins.lookups.length === 0 ? 'on-pointer' : undefined;
    return { tables, targets: [], exit: 'pointer', arithmetic };
  }

  resolve(branch: Instruction, fn: BinaryFunction): Resolution {
    const { code } = this;
    const origins = originsOfTarget(code, branch);
    if (origins.computed) return this.resolveComputed(origins, fn);
    const { lookups, constants, popped, fromStack } = origins;
    const found = lookups.map((lookup) => lookup.tables.map((start) => this.read(start, lookup, 0, fn)));
    const isSwitch = (table: Table): boolean =>
      table.targets.length > 0 &&
      isConstant(code, table.start) &&
      table.targets.every((target) => isInside(fn, target));
    const isPointer =
      origins.unknown ||
      constants.some((address) => !code.image.isCode(address)) ||
      found.some((tables) => tables.length === 0 || !tables.every(isSwitch));
    const tables = found.flat().filter(({ targets }) => targets.length > 0);
    const targets = [
      ...tables.flatMap((table) => table.targets),
      ...constants.filter((address) => code.image.isCode(address)),
    ];
    const exit =
      fromStack || (popped && isPointer)
        ? 'either'
        : popped
          ? 'return'
          : isPointer || targets.length === 0
            ? 'pointer'
            : undefined;
    return { tables, targets, exit };
  }
}

/** A table in writable data can come to hold any pointer. */
function isConstant({ image }: Code, address: number): boolean {
  const { name, executable } = image.regionAt(address)!;
  return executable || /^\.(?:l?rodata|data\.rel\.ro)/.test(name);
}

export function followsFence(instruction: Instruction): boolean {
  return solePredecessor(instruction)?.form.effect.fence === true;
}
