// Which of a file's routines a branch through a pointer, a slot or a stub may pass its registers to.
import { SymbolType } from '../../elf/elf.js';
import { May, termsOf } from '../../binary/analyses/value-sets.js';
import { externalTarget } from '../../binary/lvi/calls.js';
import type { Instruction } from '../../binary/module/instruction.js';
import type { Program, Routine } from '../../binary/program.js';
import type { Table } from '../../binary/recovery/jump-tables.js';

export interface Pointees {
  readonly routines: readonly Routine[];
  /** The symbols that it goes to, which another file may define. */
  readonly names: readonly string[];
}

/** A longer list for each branch would be quadratic, and gains little over taking every routine. */
const MOST_ROUTINES = 64;

export class PointeeFinder {
  private readonly exported = new Map<string, Routine>();
  /** The names and addresses of the routines that only choose which other a call goes to. */
  private readonly resolvers = new Set<string | number>();
  private readonly byTable = new Map<Table, readonly Routine[]>();
  private readonly found = new Map<Instruction, Pointees | undefined>();

  constructor(private readonly program: Program) {
    for (const { name, address, exported, type } of program.image.symbols) {
      if (type === SymbolType.indirectFunction) this.resolvers.add(name).add(address);
      const routine = exported ? program.routines.get(address) : undefined;
      if (routine) this.exported.set(name, routine);
    }
  }

  private named(names: readonly string[], addresses: readonly number[] = []): Pointees {
    const routines = [
      ...names.flatMap((name) => this.exported.get(name) ?? []),
      ...addresses.flatMap((address) => this.program.routines.get(address) ?? []),
    ];
    return { routines, names };
  }

  private routinesIn(table: Table): readonly Routine[] {
    if (!this.byTable.has(table))
      this.byTable.set(table, this.named([], [...new Set(this.program.tables.get(table)!.values())]).routines);
    return this.byTable.get(table)!;
  }

  private find(branch: Instruction): Pointees | undefined {
    const { program } = this;
    const name = externalTarget(program, branch);
    if (name !== undefined) return this.resolvers.has(name) ? undefined : this.named([name]);
    const resolution = program.resolutions.get(branch);
    if (resolution?.exit === 'return') return this.named([]);
    if (!resolution || resolution.goesAnywhere || resolution.values.may & ~May.zero) return undefined;
    const { values, constants, tables } = resolution;
    const slots = termsOf(values).flatMap((term) => (term.kind === 'table-entry' ? [term.table ?? -1] : []));
    if (!slots.every((slot) => program.image.externals.has(slot))) return undefined;
    const names = [...slots, ...constants].flatMap((address) => program.names.externalAt(address) ?? []);
    if ([...names, ...constants].some((each) => this.resolvers.has(each))) return undefined;
    if (tables.some((table) => this.routinesIn(table).length > MOST_ROUTINES)) return undefined;
    const { routines } = this.named(names, constants);
    return { routines: [...routines, ...tables.flatMap((table) => this.routinesIn(table))], names };
  }

  isResolver({ entry }: Routine): boolean {
    return this.resolvers.has(entry);
  }

  /** Undefined where it may be any routine that a pointer can lead to. */
  of(branch: Instruction): Pointees | undefined {
    if (!this.found.has(branch)) this.found.set(branch, this.find(branch));
    return this.found.get(branch);
  }
}
