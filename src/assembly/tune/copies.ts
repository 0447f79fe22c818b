// Where each chosen slot's copy is loaded again, and where it can be counted on.
//
// A set has two bits for each slot: its low four bytes, and its high four.
import type { Instruction } from '../../machine/code.js';
import type { Program, Routine } from '../../machine/program.js';
import { losesCopies, type Access } from './accesses.js';

export const halvesOf = (slot: number, size: number): number => (size > 4 ? 3 : 1) << (2 * slot);

export interface Slots {
  readonly base: number;
  readonly offsets: readonly number[];
  readonly accesses: ReadonlyMap<Instruction, Access>;
  /** The reloads that should read a copy. */
  readonly wanted: ReadonlySet<Instruction>;
}

export interface Copies {
  /** The halves to load after an instruction. */
  readonly refills: Map<Instruction, number>;
  /** The spills whose register is copied as well. */
  readonly copied: Set<Instruction>;
  /** The wanted reloads whose copy is right on every path. */
  readonly served: Instruction[];
}

interface Step {
  readonly needs: number;
  readonly loses: number;
  /** What it would give, if it is a spill. */
  readonly stores: number;
  readonly next: number | undefined;
  readonly jumps: readonly number[];
  readonly before: number[];
}

function effectOn(
  { base, offsets, accesses, wanted }: Slots,
  instruction: Instruction,
): Pick<Step, 'needs' | 'loses' | 'stores'> {
  const access = accesses.get(instruction);
  const effect = { needs: 0, loses: losesCopies(instruction, base) ? -1 : 0, stores: 0 };
  if (access?.base !== base) return effect;
  const writes = access.kind === 'spill' || access.kind === 'other';
  for (const [slot, offset] of offsets.entries()) {
    if (access.offset === offset && wanted.has(instruction)) effect.needs = halvesOf(slot, access.size);
    if (access.offset === offset && access.kind === 'spill') effect.stores = halvesOf(slot, access.size);
    if (!writes || access.offset + access.size <= offset || access.offset >= offset + 8) continue;
    effect.loses |= (access.offset < offset + 4 ? 3 : 2) << (2 * slot);
  }
  return effect;
}

/** Repeats `update` until nothing changes. It gives the steps to look at again. */
function settle(order: Iterable<number>, update: (step: number) => readonly number[]): void {
  const stale = new Set(order);
  for (const step of stale) {
    stale.delete(step);
    for (const other of update(step)) stale.add(other);
  }
}

export function planCopies({ code: all }: Program, { code, entry }: Routine, slots: Slots): Copies {
  const numbers = new Map(code.map(({ address }, index) => [address, index]));
  const steps = code.map((instruction): Step => ({
    ...effectOn(slots, instruction),
    next: instruction.runsOn ? numbers.get(instruction.next) : undefined,
    jumps: instruction.jumps.flatMap((target) => numbers.get(target) ?? []),
    before: [],
  }));
  const successorsOf = ({ next, jumps }: Step): readonly number[] => (next === undefined ? jumps : [next, ...jumps]);
  for (const [index, step] of steps.entries()) for (const other of successorsOf(step)) steps[other].before.push(index);

  const live = new Int32Array(steps.length);
  settle([...steps.keys()].reverse(), (index) => {
    const step = steps[index];
    const needed = (successorsOf(step).reduce((set, other) => set | live[other], 0) & ~step.loses) | step.needs;
    const isNew = needed !== live[index];
    live[index] = needed;
    return isNew ? step.before : [];
  });
  const liveAfter = ({ next }: Step): number => (next === undefined ? 0 : live[next]);
  // Loading the high half takes the low one too. After a spill, what it did not store holds nothing.
  const refillOf = (step: Step): number => {
    const lost = liveAfter(step) & step.loses & ~(step.stores | ((step.stores << 1) & 0xaaaaaaaa));
    return lost | ((lost & 0xaaaaaaaa) >>> 1);
  };
  // A refill of four bytes clears the other four.
  const afterRefill = (set: number, refill: number): number => (set & ~((refill & 0x55555555) << 1)) | refill;

  const held = Int32Array.from(steps, ({ before }, index) =>
    before.length === 0 || code[index] === all.at(entry) ? 0 : -1,
  );
  settle(steps.keys(), (index) => {
    const step = steps[index];
    const kept = held[index] & ~step.loses;
    const onward = afterRefill(kept | (step.stores & liveAfter(step) ? step.stores : 0), refillOf(step));
    return successorsOf(step).filter((other) => {
      const was = held[other];
      held[other] &= step.jumps.includes(other) ? kept : onward;
      return held[other] !== was;
    });
  });
  return {
    refills: new Map(steps.flatMap((step, index) => (refillOf(step) ? [[code[index], refillOf(step)]] : []))),
    copied: new Set(code.filter((_, index) => steps[index].stores & liveAfter(steps[index]))),
    served: code.filter((_, index) => steps[index].needs !== 0 && (steps[index].needs & ~held[index]) === 0),
  };
}
