// Recovers the control flow of a whole file, and cuts it into routines.
//
// 1. Follow control from each function, through jump tables and to landing pads.
// 2. Decide what each other address in code that the program holds is, and follow those that are code.
// 3. Account for the bytes that are left.
// 4. Cut the code at its entries.
import { SymbolType } from '../elf/elf.js';
import type { Image } from '../elf/image.js';
import { sortedNumbers, type Range } from '../elf/ranges.js';
import { readFrames } from '../elf/unwind.js';
import { Code, solePredecessor, type Instruction } from './code.js';
import type { Decoder } from './decode.js';
import { Explorer, type Entry } from './explore.js';
import { isCall } from './forms.js';
import { Functions, isFunctionSymbol, nameByAddress, type BinaryFunction } from './functions.js';
import type { Resolution } from './jump-tables.js';
import { Leftovers } from './leftovers.js';
import { Names } from './names.js';
import { findPointers, readFaultMaps } from './pointers.js';
import { References } from './references.js';
import { TakenAddresses } from './taken-addresses.js';

/** The code that control reaches from one entry, short of any other entry. Most functions are one routine. */
export interface Routine extends Entry {
  readonly entry: number;
  readonly fn: BinaryFunction;
  /** Of the function, or made from the entry if that has none. */
  readonly name: string;
  /** In address order. */
  readonly code: readonly Instruction[];
  /** The routines that it calls, jumps to or runs into, and those that do so to it. */
  readonly callees: Set<Routine>;
  readonly callers: Set<Routine>;
}

export class Program {
  readonly code: Code;
  readonly functions: Functions;
  readonly names: Names;
  readonly references: References;
  /** By entry, in address order. */
  readonly routines = new Map<number, Routine>();
  readonly resolutions: ReadonlyMap<Instruction, Resolution>;
  readonly undecodable: readonly Instruction[];
  /** Executable bytes that are neither reached, nor data, nor padding. */
  readonly unknown: Range[] = [];
  /** Instructions that a table names, or whose bytes are accessed. */
  readonly identified: ReadonlySet<number>;
  private readonly explorer: Explorer;

  constructor(
    readonly image: Image,
    decoder: Decoder,
  ) {
    const frames = readFrames(image);
    const callSites = frames.flatMap((frame) => frame.callSites);
    this.code = new Code(image, decoder);
    this.functions = new Functions(image, frames);
    this.names = new Names(this.code, this.functions);
    const references = (this.references = new References(this.code, this.functions));
    const explorer = (this.explorer = new Explorer(this.code, this.functions, references, this.names, callSites));
    const taken = new TakenAddresses(explorer, findPointers(this.code, this.functions, references));

    this.enterFunctions();
    for (const [instruction, handler] of readFaultMaps(image)) taken.addHandler(instruction, handler);
    explorer.settle();
    // With -fnon-call-exceptions, only a fault leads to some landing pads. The unwinder's return is their fence.
    const pads = sortedNumbers(callSites.map(({ pad }) => pad)).filter(
      (pad) => explorer.isOwn(pad) && !this.code.isReached(pad),
    );
    for (const pad of pads) explorer.reach(pad);
    explorer.settle();
    taken.findData();
    this.enterLabels();
    taken.follow();
    const { unknown, dead } = new Leftovers(explorer, taken);
    for (const pad of pads) dead.set(this.functions.at(pad)!, [...(dead.get(this.functions.at(pad)!) ?? []), pad]);

    this.unknown = [...this.unknown, ...unknown];
    this.resolutions = explorer.resolutions;
    this.undecodable = explorer.undecodable;
    this.identified = taken.identified;
    this.cutIntoRoutines(dead);
  }

  private enterFunctions(): void {
    const { explorer, image } = this;
    for (const { type, address } of image.symbols) {
      if (type === SymbolType.object && image.isCode(address)) explorer.dataStarts.add(address);
    }
    for (const { isCode, ranges } of this.functions.all) if (isCode) explorer.enter(ranges[0].start);
    for (const symbol of image.symbols) {
      if (!isFunctionSymbol(symbol) || !explorer.isOwn(symbol.address)) continue;
      const isPart = this.functions
        .at(symbol.address)!
        .ranges.some(({ start }, index) => index > 0 && start === symbol.address);
      if (isPart && !symbol.exported) continue;
      explorer.enter(symbol.address).exposed ||= symbol.exported || symbol.type === SymbolType.indirectFunction;
    }
    const starts = image.regions.filter(({ name }) => name === '.init' || name === '.fini').map(({ start }) => start);
    for (const start of image.elf.relocatable ? starts : [...starts, image.elf.entry]) {
      if (start > 0 && explorer.isOwn(start)) explorer.enter(start).exposed = true;
    }
  }

  /** An exported label has no type to say whether it is on code. */
  private enterLabels(): void {
    const { explorer, code } = this;
    for (const { type, exported, address, size } of this.image.symbols) {
      if (type !== SymbolType.none || !exported || !explorer.isOwn(address) || explorer.dataStarts.has(address))
        continue;
      const isKnown = code.isReached(address);
      if (!isKnown && code.covering(address)) continue;
      if (isKnown || explorer.looksLikeCode(address)) {
        explorer.enter(address, !isKnown).exposed = true;
      } else {
        explorer.dataStarts.add(address);
        const { end } = this.functions.at(address)!.ranges[0];
        if (!code.at(address).form.isPadding)
          this.unknown.push({ start: address, end: size > 0 ? address + size : end });
      }
      explorer.settle();
    }
  }

  private cutIntoRoutines(dead: ReadonlyMap<BinaryFunction, number[]>): void {
    const { entries } = this.explorer;
    for (const [{ ranges }, roots] of dead) {
      if (!entries.has(ranges[0].start)) for (const root of roots) this.explorer.enter(root, true);
    }
    const exits = new Map<Routine, Set<number>>();
    for (const entry of sortedNumbers(entries.keys())) {
      const fn = this.functions.at(entry)!;
      const roots = fn.ranges[0].start === entry ? (dead.get(fn) ?? []) : [];
      const { code, targets } = this.gather(entry, roots);
      const name = fn.isNamed ? fn.name : nameByAddress(this.image, fn.isCode ? fn.ranges[0].start : entry);
      const routine: Routine = {
        ...entries.get(entry)!,
        entry,
        fn,
        name,
        code,
        callees: new Set(),
        callers: new Set(),
      };
      this.routines.set(entry, routine);
      exits.set(routine, targets);
    }
    for (const [routine, targets] of exits) {
      for (const callee of [...targets].map((target) => this.routines.get(target)!)) {
        routine.callees.add(callee);
        callee.callers.add(routine);
      }
    }
    this.exposeUncalled();
  }

  /** Code that no exposed routine leads to is there for some reason, so anything may enter it. */
  private exposeUncalled(): void {
    const routines = [...this.routines.values()];
    const live = new Set<Routine>();
    const expose = (routine: Routine): void => {
      routine.exposed = true;
      const pending = [routine];
      while (pending.length > 0) {
        const next = pending.pop()!;
        if (!live.has(next)) for (const callee of next.callees) pending.push(callee);
        live.add(next);
      }
    };
    for (const routine of routines) if (routine.exposed || routine.callers.size === 0) expose(routine);
    for (const routine of routines) if (!live.has(routine)) expose(routine);
  }

  private gather(entry: number, roots: readonly number[]): { code: Instruction[]; targets: Set<number> } {
    const { entries } = this.explorer;
    const found = new Set([entry, ...roots.filter((root) => !entries.has(root))].map((root) => this.code.at(root)));
    const targets = new Set<number>();
    const follow = (target: number): unknown =>
      target !== entry && entries.has(target) ? targets.add(target) : found.add(this.code.at(target));
    for (const instruction of found) {
      instruction.holders++;
      if (instruction.runsOn) follow(instruction.next);
      for (const target of instruction.jumps) follow(target);
      if (instruction.handler !== undefined) follow(instruction.handler);
      if (instruction.form.control === 'call' && this.isCall(instruction) && entries.has(instruction.reference!)) {
        targets.add(instruction.reference!);
      }
    }
    return { code: [...found].sort((a, b) => a.address - b.address), targets };
  }

  /** False for a call that only pushes an address. */
  isCall(instruction: Instruction): boolean {
    return isCall(instruction.form) && !this.explorer.isPushOfAddress(instruction);
  }

  /** Whether the linker may send this direct branch to another file's definition. */
  isReplaceable({ address, form }: Instruction): boolean {
    return this.image.relocations.get(address + (form.immediate?.offset ?? 0))?.symbol?.weak === true;
  }

  /** Whether it loads and branches in one, and is not a `ret` whose address was just stored and fenced. */
  isUnprotected(instruction: Instruction): boolean {
    if (instruction.form.control !== 'return') return instruction.form.loadsAndBranches;
    // GNU as fences the store as a load, and then again for the return.
    for (let at = instruction, fences = 0; !this.routines.has(at.address); fences++) {
      const previous = solePredecessor(at);
      if (!previous) break;
      if (!previous.form.effect.fence) return fences === 0 || !this.code.rewritesReturnAddress(previous);
      at = previous;
    }
    return true;
  }
}
