// Recovers the control flow of a whole file.
//
// THE INVARIANT: the graph holds every edge and entry that can occur. What is not proved makes it larger, never smaller.
//
// - An indirect jump may go to every label of its function whose address is held anywhere, and may leave the function.
//   One whose target is computed may go to any instruction at all (`goesAnywhere`).
// - Every address in code that is held is an entry, but for the labels of a table that only their own function names.
// - A guess at where a jump does go (`likely`) only weighs the edges.
//
// Machine code cannot prove all of this: any pointer may have an offset added, and any bytes may be run. The limits are
// in docs/audit.md. Hardening does not rest on them, since it lets no indirect branch carry anything unfenced, takes no
// register on the strength of this graph's jumps, and has the text to say which bytes are instructions.
//
// The phases, of which each only reads the results of those before it:
//
// 1. facts.ts     Symbols, unwind tables, relocations, and the addresses that a plain sweep mentions.
// 2. discover.ts  Which bytes are code, the edges that instructions state, and where indirect branches get their targets.
// 3. entries.ts   Which addresses are labels, and which are entries.
// 4. routines.ts  The edges of indirect jumps, and the code of each entry.
// 5. leaves.ts    Which leaf each `enclu` is, where that is proved.
// 6. weights.ts   How often each edge is taken. It runs only for hardening.
import type { Image } from '../elf/image.js';
import type { Range } from '../elf/ranges.js';
import { solePredecessor, type Disassembly, type Instruction, type UnknownForms } from './module/disassembly.js';
import type { Decoder } from './decode/decoder.js';
import { Discovery, type Statements } from './recovery/discovery.js';
import { Entries } from './recovery/entries.js';
import { Module } from './module/module.js';
import { isCall } from './decode/forms.js';
import type { Functions } from './module/functions.js';
import type { Table } from './recovery/jump-tables.js';
import { narrowLeaves } from './analyses/enclu-leaves.js';
import type { Names } from './module/names.js';
import type { References } from './module/references.js';
import type { Resolution } from './recovery/resolution.js';
import { cutIntoRoutines, type Routine } from './recovery/routines.js';
import { isPushOfAddress } from './recovery/traversal.js';

export type { Routine };

export class Program {
  readonly code: Disassembly;
  readonly functions: Functions;
  readonly names: Names;
  readonly references: References;
  /** By entry, in address order. */
  readonly routines: ReadonlyMap<number, Routine>;
  /** Of each indirect jump, indirect call and `ret`. */
  readonly resolutions: ReadonlyMap<Instruction, Resolution>;
  /** For each table of distances, every place that may be an entry, and where that leads. */
  readonly tables: ReadonlyMap<Table, ReadonlyMap<number, number>>;
  readonly undecodable: readonly Instruction[];
  /** Executable bytes that are neither reached, nor data, nor padding. */
  readonly unknown: readonly Range[];
  /** Code to which nothing is seen to lead. */
  readonly dead: ReadonlySet<number>;
  /** Where the text has instructions that the program reads as data. */
  readonly readAsData: readonly number[];
  /** Instructions that a table names, or whose bytes are accessed. */
  readonly identified: ReadonlySet<number>;
  /** Entries that name an enclave instruction for the handler of its faults. */
  readonly markers: ReadonlySet<number>;
  private readonly module: Module;

  constructor(
    readonly image: Image,
    decoder: Decoder,
    unknownForms?: UnknownForms,
    statements?: Statements,
  ) {
    const module = (this.module = new Module(image, decoder, unknownForms));
    const discovery = new Discovery(module, statements);
    const entries = new Entries(discovery);
    this.routines = cutIntoRoutines(discovery, entries);
    narrowLeaves(module, this.routines.values(), discovery.branches.resolutions, entries.identified);

    const { traversal, branches, gaps } = discovery;
    this.code = module.code;
    this.functions = module.functions;
    this.names = module.names;
    this.references = module.references;
    this.resolutions = branches.resolutions;
    this.tables = branches.entries;
    this.undecodable = traversal.undecodable;
    this.unknown = [...entries.doubtfulLabels(), ...gaps.unknown];
    this.dead = new Set([...gaps.dead, ...discovery.stated].filter((address) => !entries.isBranchedTo(address)));
    this.readAsData = discovery.unreachedStatements().map(({ start }) => start);
    this.identified = entries.identified;
    this.markers = entries.markers;
  }

  /** False for a call that only pushes an address. */
  isCall(instruction: Instruction): boolean {
    return isCall(instruction.form) && !isPushOfAddress(this.module, instruction);
  }

  /** Whether the linker may send this direct branch to another file's definition. */
  isReplaceable({ address, form }: Instruction): boolean {
    return this.image.relocations.get(address + (form.immediate?.offset ?? 0))?.symbol?.weak === true;
  }

  /** Whether it loads and branches in one, and is not a `ret` whose address was just stored and fenced. */
  isUnprotected(instruction: Instruction): boolean {
    if (instruction.form.control !== 'return') return instruction.form.loadsAndBranches;
    // GNU as fences the store as a load, and then again for the return.
    let at = solePredecessor(instruction);
    if (!at?.form.effect.fence) return true;
    while (at?.form.effect.fence) at = solePredecessor(at);
    return !at || !this.code.rewritesReturnAddress(at);
  }
}
