// A reload of a spill is a load, so an address or a branch that depends on it needs a fence. This keeps a copy of such
// a slot in a vector register that the function does not use, and reads that. Every store stays, so memory is as it was.
import { blockOfEachStep } from '../../analysis/flow.js';
import { blockFrequencies } from '../../analysis/frequency.js';
import { findGadgets } from '../../analysis/gadgets.js';
import { solePredecessor, type Instruction } from '../../machine/code.js';
import type { Routine } from '../../machine/program.js';
import type { Effect } from '../../x86/effect.js';
import { GENERAL_REGISTERS } from '../../x86/registers.js';
import { Order, type Edits } from '../edits.js';
import { Estimator } from '../estimate.js';
import type { Job } from '../job.js';
import { inAtt } from '../context.js';
import { accessOf, type Access } from './accesses.js';
import { halvesOf, planCopies, type Copies, type Slots } from './copies.js';

const BORROWED = ['r11', 'r10', 'r9'];
const SUFFIXES: Readonly<Record<number, string>> = { 1: 'b', 2: 'w', 4: 'd', 8: '' };

/** The moves take time too, so the fences must fall by this share. */
const LEAST_GAIN = 0.01;

/** None where the function may change any of them, or can be entered in a way that its flow does not show. */
function freeVectors(job: Job, { code, name }: Routine): number[] {
  const used = new Set<number>();
  for (const instruction of code) {
    const statement = job.places.statementOf(instruction);
    const isOrdinary =
      instruction.holders === 1 &&
      !instruction.dispatch &&
      instruction.handler === undefined &&
      instruction.form.control !== 'invalid';
    if (
      !statement ||
      statement.isHandWritten ||
      !isOrdinary ||
      /^(?:vzeroall|f?xrstor|aes(?:en|de)cwide|encodekey)/.test(instruction.form.mnemonic)
    )
      return [];
    for (const [, number] of statement.text.matchAll(/[xyz]mm(\d+)/g)) used.add(Number(number));
  }
  return job.options.spareVectors!(name).filter((number) => !used.has(number));
}

const withoutLoad = (effect: Effect): Effect => ({
  ...effect,
  transfers: effect.transfers.map((transfer) => ({ ...transfer, loaded: false })),
});

/** The slots whose reloads lead to sinks most often, if their copies would save fences. */
async function chooseSlots(
  job: Job,
  estimator: Estimator,
  routine: Routine,
  most: number,
): Promise<(Slots & Pick<Rewrite, 'before'>) | undefined> {
  const accesses = new Map<Instruction, Access>();
  for (const instruction of routine.code) {
    const access = accessOf(job, instruction);
    if (access) accesses.set(instruction, access);
  }
  const bases = new Set([...accesses.values()].flatMap(({ base, isMarked }) => (isMarked ? [base] : [])));
  if (bases.size !== 1) return undefined;

  const { flow, instructions } = estimator.flowOf(routine);
  const [{ sourceSteps }, frequencies, blockOf] = [findGadgets(flow), blockFrequencies(flow), blockOfEachStep(flow)];
  const reloads = sourceSteps.filter((step) => step > 0 && accesses.get(instructions[step])?.kind === 'reload');
  const offsetAt = (step: number): number => accesses.get(instructions[step])!.offset;
  const weights = new Map<number, number>();
  for (const step of reloads)
    weights.set(offsetAt(step), (weights.get(offsetAt(step)) ?? 0) + frequencies[blockOf[step]]);
  const offsets = [...weights.keys()].sort((a, b) => weights.get(b)! - weights.get(a)!).slice(0, most);
  const wanted = new Set(reloads.filter((step) => offsets.includes(offsetAt(step))));
  if (wanted.size === 0) return undefined;

  const effects = flow.effects.map((effect, step) => (wanted.has(step) ? withoutLoad(effect) : effect));
  const [before, best] = [await estimator.costOf(routine, flow), await estimator.costOf(routine, { ...flow, effects })];
  if (best > (1 - LEAST_GAIN) * before) return undefined;
  return {
    before,
    base: [...bases][0],
    offsets,
    accesses,
    wanted: new Set(Array.from(wanted, (step) => instructions[step])),
  };
}

class Rewriter {
  /** Mixing the two encodings of vector instructions is slow. */
  private readonly prefix: string;

  constructor(
    private readonly job: Job,
    private readonly edits: Edits,
    routine: Routine,
    private readonly slots: Slots,
    /** One for each slot, and last the one that a borrowed register waits in. */
    private readonly vectors: readonly number[],
  ) {
    this.prefix = routine.code.some(({ form }) => form.mnemonic.startsWith('v')) ? 'v' : '';
  }

  private move(size: number, from: string, to: string): string {
    return `${this.prefix}mov${size > 4 ? 'q' : 'd'} ${from}, ${to}`;
  }

  private copyOf({ offset }: Access): string {
    return `%xmm${this.vectors[this.slots.offsets.indexOf(offset)]}`;
  }

  private follow(instruction: Instruction, lines: string[]): void {
    const { edits } = this;
    const { program } = this.job;
    // The second return from setjmp must land on its ENDBR64.
    const next = program.code.at(instruction.next);
    if (next.form.mnemonic === 'endbr64' && solePredecessor(next)) return this.follow(next, lines);
    const text = inAtt(this.job.contextOf(instruction), lines);
    // The label after a call is its return address, so the text goes after that where it can.
    if (solePredecessor(next)) edits.insert(instruction.next, Order.edge, text);
    else edits.insertAfter(instruction, text);
  }

  private copy(spill: Instruction): string {
    const access = this.slots.accesses.get(spill)!;
    const register = this.copyOf(access);
    if (spill.form.immediate)
      return this.prefix ? `vxorps ${register}, ${register}, ${register}` : `xorps ${register}, ${register}`;
    return this.move(access.size, /%\w+/.exec(this.job.program.names.textOf(spill))![0], register);
  }

  private reload(instruction: Instruction): string[] {
    const access = this.slots.accesses.get(instruction)!;
    const text = this.job.program.names.textOf(instruction);
    const [, target] = /^mov \S*\),(%\w+)$/.exec(text) ?? [];
    if (target && access.size >= 4) return [this.move(access.size, this.copyOf(access), target)];
    const borrowed = BORROWED.find((name) => !text.includes(name))!;
    const waiting = `%xmm${this.vectors.at(-1)}`;
    return [
      this.move(8, `%${borrowed}`, waiting),
      this.move(access.size, this.copyOf(access), `%${borrowed}${access.size > 4 ? '' : 'd'}`),
      text.replace(/(?<=[ ,])[-\w]*\(%\w+\)/, `%${borrowed}${SUFFIXES[access.size]}`),
      this.move(8, waiting, `%${borrowed}`),
    ];
  }

  apply({ refills, copied, served }: Copies): void {
    const { job, slots } = this;
    for (const instruction of new Set([...copied, ...refills.keys()])) {
      const lines = slots.offsets.flatMap((offset, slot) => {
        const halves = (refills.get(instruction) ?? 0) & halvesOf(slot, 8);
        const size = halves === halvesOf(slot, 4) ? 4 : 8;
        return halves
          ? [this.move(size, `${offset}(%${GENERAL_REGISTERS[slots.base]})`, `%xmm${this.vectors[slot]}`)]
          : [];
      });
      if (copied.has(instruction)) {
        lines.unshift(this.copy(instruction));
      }
      this.follow(instruction, lines);
    }
    for (const instruction of served) {
      const range = { start: instruction.address, end: instruction.next };
      this.edits.replace(range, inAtt(job.contextOf(instruction), this.reload(instruction)));
    }
  }
}

export interface Rewrite {
  readonly routine: Routine;
  /** What the routine costs as it is. */
  readonly before: number;
  apply(edits: Edits): void;
}

export async function keepSpillsInRegisters(job: Job): Promise<Rewrite[]> {
  const estimator = new Estimator(job);
  const routines = [...job.program.routines.values()];
  const divided = new Set(routines.flatMap(({ fn, entry }) => (fn.ranges[0].start === entry ? [] : [fn])));
  const rewrites: Rewrite[] = [];
  for (const routine of routines) {
    const vectors = divided.has(routine.fn) ? [] : freeVectors(job, routine);
    const slots = vectors.length > 1 ? await chooseSlots(job, estimator, routine, vectors.length - 1) : undefined;
    const copies = slots && planCopies(job.program, routine, slots);
    if (!copies || copies.served.length === 0) continue;
    rewrites.push({
      routine,
      before: slots.before,
      apply: (edits) => new Rewriter(job, edits, routine, slots, vectors).apply(copies),
    });
  }
  return rewrites;
}
