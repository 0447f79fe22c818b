// Checks that a routine whose spills have copies computes what it did. It reads both as machine code, and shares no
// logic with the rewrite.
//
// 1. The new code must be the old, with moves to registers that the old never names, and with some reads of memory made
//    from such a register.
// 2. On every path to such a read, the register must hold the bytes that the old instruction read.
import type { Instruction } from '../../machine/code.js';
import { isCall, isDirect } from '../../machine/forms.js';
import type { Program, Routine } from '../../machine/program.js';

/** Bytes of memory, at an offset from a register. */
interface Place {
  readonly base: string;
  readonly offset: number;
  readonly size: number;
}

/** An old instruction, and what the new code does for it. */
interface Pair {
  readonly old: Instruction;
  readonly text: string;
  readonly first: Instruction;
  readonly main: Instruction;
  /** The vector register that it reads in place of memory, and one that it overwrites. */
  readonly reads?: string;
  readonly spoils?: string;
  /** The registers that are given bytes of memory on the way to the next instruction. */
  readonly fills: [string, Place][];
}

type Known = ReadonlyMap<string, Place>;

export class Difference extends Error {}

const MOVE = /^v?mov([dq]) (.*),(%\w+)$/;
const MEMORY = /(?<=[ ,*])(-?\w*)\((%r[a-z]+)\)/;
const SIZE_LETTERS: Readonly<Record<number, string>> = { 1: 'b', 2: 'w', 4: 'd', 8: '' };

function placeOf({ code, names }: Program, instruction: Instruction): Place | undefined {
  const base = MEMORY.exec(names.textOf(instruction))?.[2];
  const size = instruction.form.memory?.size;
  return base && size ? { base, offset: code.fieldOf(instruction, 'displacement'), size } : undefined;
}

/** The operands, without the distances that an insertion changes. */
function operandsOf({ names }: Program, instruction: Instruction): string {
  const text = names.textOf(instruction);
  return isDirect(instruction.form) ? '' : text.slice(text.indexOf(' ') + 1).replace(/[^ ,*]*(?=\(%rip\))/, '');
}

class Check {
  private readonly pairs: Pair[] = [];
  private readonly named: Set<string>;
  private readonly code: readonly Instruction[];
  private position = 0;

  constructor(
    private readonly before: Program,
    private readonly after: Program,
    private readonly routine: Routine,
    changed: Routine,
  ) {
    const texts = routine.code.map((instruction) => before.names.textOf(instruction));
    this.named = new Set(
      texts.flatMap((text) => text.match(/(?<=%[xyz]mm)\d+/g) ?? []).map((number) => `%xmm${number}`),
    );
    this.code = changed.code.filter(({ form }) => !form.isPadding);
  }

  private require(condition: unknown, { text }: Pick<Pair, 'text'>): asserts condition {
    if (!condition) throw new Difference(text);
  }

  private isSpare(register: string): boolean {
    return /^%xmm(?:[4-9]|1[0-5])$/.test(register) && !this.named.has(register);
  }

  /** The move at this distance ahead, if it is to or from a spare register. */
  private moveAt(distance: number): { size: number; from: string; to: string } | undefined {
    const instruction = this.code[this.position + distance];
    const [, letter, from, to] = (instruction && MOVE.exec(this.after.names.textOf(instruction))) ?? [];
    return letter && (this.isSpare(from) || this.isSpare(to)) ? { size: letter === 'q' ? 8 : 4, from, to } : undefined;
  }

  /** A register waits in a spare one, takes the copy, is read in place of memory, and comes back. */
  private isBorrowing(): boolean {
    const [away, copy] = [this.moveAt(0), this.moveAt(1)];
    const back = this.moveAt(3);
    return (
      away?.size === 8 &&
      back?.size === 8 &&
      copy !== undefined &&
      /^%r(?:9|10|11)$/.test(away.from) &&
      back.from === away.to &&
      back.to === away.from &&
      this.isSpare(copy.from) &&
      copy.from !== away.to &&
      copy.to.replace(/d$/, '') === away.from &&
      !this.moveAt(2)
    );
  }

  private pairMain(old: Instruction, text: string): Pick<Pair, 'main' | 'reads' | 'spoils'> {
    const { before, after, code } = this;
    const [move, size] = [this.moveAt(0), old.form.memory?.size ?? 0];
    const isLike = (main: Instruction | undefined, operands: string): boolean =>
      main?.form.mnemonic === old.form.mnemonic && operandsOf(after, main) === operands;
    if (this.isBorrowing()) {
      const [copy, main] = [this.moveAt(1)!, code[this.position + 2]];
      const operands = ` ${operandsOf(before, old)}`.replace(MEMORY, move!.from + SIZE_LETTERS[size]).trim();
      const onlyReads = !text.endsWith(')') || /^(?:cmp|test|i?mul)$/.test(old.form.mnemonic);
      this.require(onlyReads && copy.size >= size && !text.includes(move!.from) && isLike(main, operands), { text });
      this.position += 4;
      return { main, reads: copy.from, spoils: move!.to };
    }
    const main = code[this.position++];
    if (!move) {
      this.require(isLike(main, operandsOf(before, old)), { text });
      return { main };
    }
    this.require(old.form.mnemonic === 'mov' && move.size === size && text.endsWith(`),${move.to}`), { text });
    return { main, reads: move.from };
  }

  private pairFills(old: Instruction, text: string): Pair['fills'] {
    const fills: Pair['fills'] = [];
    const next = this.code[this.position];
    const cleared = next && /^v?xorps (%\w+)(?:,\1)+$/.exec(this.after.names.textOf(next))?.[1];
    if (cleared && this.isSpare(cleared)) {
      const stored =
        /^mov[lq] \$0,/.test(text) && !this.before.image.relocations.has(old.next - 4) && placeOf(this.before, old);
      this.require(stored, { text });
      fills.push([cleared, stored]);
      this.position++;
    }
    for (let move; (move = this.moveAt(0)) && this.isSpare(move.to) && !this.isBorrowing(); this.position++) {
      const loaded = placeOf(this.after, this.code[this.position]);
      const stored = text.startsWith(`mov ${move.from},`) ? placeOf(this.before, old) : undefined;
      this.require(old.runsOn && (loaded ?? stored)?.size === move.size, { text });
      fills.push([move.to, (loaded ?? stored)!]);
    }
    return fills;
  }

  private knownAfter({ old, text, spoils }: Pair, known: Known): Map<string, Place> {
    if (isCall(old.form)) return new Map();
    const last = /[^ ,]*$/.exec(text)![0].replace(/^%e/, '%r');
    const isReading = /^(?:cmp|test|i?mul)$/.test(old.form.mnemonic);
    const writes = (text.endsWith(')') && !isReading) || /^(?:xchg|xadd)/.test(old.form.mnemonic);
    const written = writes ? placeOf(this.before, old) : undefined;
    const moved = /^(?:push|pop(?!cnt)|leave|enter)/.test(old.form.mnemonic) ? ['%rsp'] : [];
    if (!isReading && !old.form.mnemonic.startsWith('push')) moved.push(old.form.mnemonic === 'leave' ? '%rbp' : last);
    const result = new Map<string, Place>();
    for (const [register, place] of known) {
      if (register === spoils || moved.includes(place.base)) continue;
      const isHit = written?.base === place.base && written.offset + written.size > place.offset;
      const size = isHit ? Math.min(place.size, written.offset - place.offset) : place.size;
      if (size > 0) result.set(register, { ...place, size });
    }
    return result;
  }

  private checkReads(): void {
    const byAddress = new Map(this.pairs.map((pair) => [pair.old.address, pair]));
    const entered = this.pairs.filter(({ old }) => old.address === this.routine.entry || old.predecessors.length === 0);
    const states = new Map<Pair, Known>(entered.map((pair) => [pair, new Map()]));
    const pending = new Set(entered);
    const arrive = (address: number, known: Known): void => {
      const there = this.before.code.known(address);
      if (there?.form.isPadding && there.runsOn) return arrive(there.next, known);
      const pair = byAddress.get(address);
      if (!pair) return;
      const earlier = states.get(pair);
      const both = [...(earlier ?? known)].flatMap(([register, place]): [string, Place][] => {
        const other = known.get(register);
        const isSame = other?.base === place.base && other.offset === place.offset;
        return isSame ? [[register, other.size < place.size ? other : place]] : [];
      });
      if (earlier?.size === both.length && both.every(([register, place]) => earlier.get(register) === place)) return;
      states.set(pair, new Map(both));
      pending.add(pair);
    };
    for (const pair of pending) {
      pending.delete(pair);
      const known = this.knownAfter(pair, states.get(pair)!);
      for (const target of pair.old.jumps) arrive(target, known);
      if (pair.old.runsOn) arrive(pair.old.next, new Map([...known, ...pair.fills]));
    }
    for (const pair of this.pairs.filter(({ reads }) => reads)) {
      const [held, wanted] = [states.get(pair)?.get(pair.reads!), placeOf(this.before, pair.old)];
      this.require(
        held && held.base === wanted?.base && held.offset === wanted.offset && held.size >= wanted.size,
        pair,
      );
    }
  }

  /** No branch may land on the fills that come before its target. */
  private checkBranches(): void {
    const starts = new Map(this.pairs.map(({ old, first }) => [old.address, first.address]));
    for (const pair of this.pairs) {
      const inside = pair.old.jumps.flatMap((target) => starts.get(target) ?? []);
      this.require(
        pair.main.jumps.length === pair.old.jumps.length && inside.every((target) => pair.main.jumps.includes(target)),
        pair,
      );
    }
  }

  /** An added load cannot fault if it starts where the old code reads or writes the frame. */
  private checkLoads(): void {
    const keyOf = (place: Place | undefined): string => `${place?.offset}${place?.base}`;
    const accessed = new Set(this.pairs.map(({ old }) => keyOf(placeOf(this.before, old))));
    for (const pair of this.pairs)
      this.require(
        pair.fills.every(([, place]) => accessed.has(keyOf(place))),
        pair,
      );
  }

  run(): void {
    for (const old of this.routine.code.filter(({ form }) => !form.isPadding)) {
      const text = this.before.names.textOf(old);
      const first = this.code[this.position];
      const main = this.pairMain(old, text);
      this.pairs.push({ old, text, first, ...main, fills: this.pairFills(old, text) });
    }
    this.require(this.position === this.code.length, { text: 'its end' });
    this.checkBranches();
    this.checkLoads();
    this.checkReads();
  }
}

/** Throws a `Difference` that names the instruction at fault. */
export function checkSpills(before: Program, after: Program, routine: Routine, changed: Routine): void {
  new Check(before, after, routine, changed).run();
}
