// Which of a file's routines a branch through a pointer, a slot or a stub may pass its registers to.
import { externalTarget } from '../machine/calls.js';
import type { Instruction } from '../machine/code.js';
import type { Program, Routine } from '../machine/program.js';
import { termsOf } from '../machine/values.js';

export interface Pointees {
  readonly routines: readonly Routine[];
  /** The symbols that it goes to, which another file may define. */
  readonly names: readonly string[];
}

export class PointeeFinder {
  private readonly exported = new Map<string, Routine>();
  private readonly found = new Map<Instruction, Pointees | undefined>();

  constructor(private readonly program: Program) {
    for (const { name, address, exported } of program.image.symbols) {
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

  private find(branch: Instruction): Pointees | undefined {
    const { program } = this;
    const name = externalTarget(program, branch);
    if (name !== undefined) return this.named([name]);
    const resolution = program.resolutions.get(branch);
    if (resolution?.exit === 'return') return this.named([]);
    if (!resolution || resolution.goesAnywhere || resolution.origins.may !== 0) return undefined;
    const { origins, constants, tables } = resolution;
    const slots = termsOf(origins).flatMap((term) => (term.kind === 'entry' ? [term.table ?? -1] : []));
    if (!slots.every((slot) => program.image.externals.has(slot))) return undefined;
    const names = [...slots, ...constants].flatMap((address) => program.names.externalAt(address) ?? []);
    return this.named(names, [...constants, ...tables.flatMap((table) => [...program.tables.get(table)!.values()])]);
  }

  /** Undefined where it may be any routine that a pointer can lead to. */
  of(branch: Instruction): Pointees | undefined {
    if (!this.found.has(branch)) this.found.set(branch, this.find(branch));
    return this.found.get(branch);
  }
}
