// What the pass would make a function cost: the fences that it is expected to run for one call.
import { blockOfEachStep } from '../analysis/flow.js';
import { blockFrequencies } from '../analysis/frequency.js';
import { greedy } from '../cut/greedy.js';
import { firstGlobalIn } from '../ir/names.js';
import { fieldOf, type MirFunction, type MirModule } from '../mir/model.js';
import { hardenFunction } from '../pass/harden-function.js';
import type { ModelOptions } from '../pass/lower.js';
import { total } from '../pass/results.js';

export interface Cost {
  /** Its own fences, with those of its returns. */
  readonly runs: number;
  /** How many fences it holds, however often they run. */
  readonly fences: number;
  /** How many of its instructions read a spilled register back. */
  readonly reloads: number;
  /** How often it calls each function. */
  readonly calls: ReadonlyMap<string, number>;
}

const SPILL_SLOT = /\{ id: (\d+),[^}]*?\btype: spill-slot\b/g;
const SLOT_READ = /\bload [^,]*from %stack\.(\d+)/;

function countReloads(fn: MirFunction): number {
  const slots = new Set(Array.from(fieldOf(fn, 'stack')?.text.matchAll(SPILL_SLOT) ?? [], ([, id]) => id));
  const instructions = fn.blocks.flatMap((block) => block.instructions);
  return instructions.filter(({ text }) => slots.has(SLOT_READ.exec(text)?.[1] ?? '')).length;
}

export async function costOf(module: MirModule, fn: MirFunction, model: ModelOptions): Promise<Cost> {
  const { subject, costs } = await hardenFunction(module, fn, { ...model, strategy: greedy });
  const frequencies = blockFrequencies(subject.flow);
  const blockOf = blockOfEachStep(subject.flow);
  const calls = new Map<string, number>();
  let runs = total(costs, (each) => each);
  for (const [step, instruction] of subject.flow.instructions.entries()) {
    const opcode = instruction?.syntax.opcode ?? '';
    const frequency = frequencies[blockOf[step]];
    if (/^(?:LFENCE|RET)/.test(opcode)) runs += frequency;
    const callee = /^(?:CALL|TAILJMP)/.test(opcode) ? firstGlobalIn(instruction!.text) : undefined;
    if (callee !== undefined) calls.set(callee, (calls.get(callee) ?? 0) + frequency);
  }
  return { runs, fences: costs.length, reloads: countReloads(fn), calls };
}

/** Adds what its callees cost, as far as `known` has them. A call that recurs counts for nothing. */
export function withCallees(known: ReadonlyMap<string, Cost>): (cost: Cost) => number {
  const sums = new Map<string, number>();
  const sumFor = (name: string): number => {
    if (!sums.has(name) && known.has(name)) sums.set(name, 0).set(name, sum(known.get(name)!));
    return sums.get(name) ?? 0;
  };
  const sum = ({ runs, calls }: Cost): number => runs + total([...calls], ([name, count]) => count * sumFor(name));
  return sum;
}
