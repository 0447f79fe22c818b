// Loads that come one after a branch on another need a fence each. Done together, they share one. This offers a later
// load's value beside an earlier load, where reading it cannot fault, and LLVM proves which offers it can take.
import { accessesIn, isBarrier, keyOf, type Access } from '../ir/accesses.js';
import type { Instruction, IrBody } from '../ir/body.js';
import { Hints } from './hints.js';
import { Readable } from './readable.js';
import { findSources } from './sources.js';

/** How many earlier loads one is offered beside. */
const DEPTH = 4;

/** Each takes a register, and one that is spilled is loaded again. */
const MOST_OFFERS = 4;

/** A load must follow at least this share of the times that it is offered. */
const LEAST_SHARE = 0.1;

const LONGEST_WAY = 100;

/** The instructions that run before it on every way, nearest first, back to a barrier. */
function* earlier({ block: start, index }: Instruction): Generator<Instruction> {
  for (let block: typeof start | undefined = start; block; block = block.dominator) {
    for (let at = (block === start ? index : block.instructions.length) - 1; at >= 0; at--) {
      if (isBarrier(block.instructions[at])) return;
      yield block.instructions[at];
    }
  }
}

export function gather(body: IrBody): string[] | undefined {
  const accesses = accessesIn(body);
  const sources = findSources(body);
  const readable = new Readable(body, accesses);
  const offers = new Map<Instruction, Map<string, { access: Access; weight: number }>>();
  for (const source of sources) {
    const access = accesses.get(source);
    if (!access) continue;
    let [depth, way] = [0, 0];
    for (const anchor of earlier(source)) {
      if (depth === DEPTH || ++way > LONGEST_WAY) break;
      if (!sources.has(anchor) || source.block.frequency < LEAST_SHARE * anchor.block.frequency) continue;
      if (!readable.before(anchor, access)) continue;
      depth++;
      const here = offers.get(anchor) ?? offers.set(anchor, new Map()).get(anchor)!;
      here.set(keyOf(access), { access, weight: source.block.frequency + (here.get(keyOf(access))?.weight ?? 0) });
    }
  }
  const hints = new Hints('gathered', body);
  for (const [anchor, here] of offers) {
    const own = accesses.get(anchor);
    if (own) here.delete(keyOf(own));
    const heaviest = [...here.values()].sort((a, b) => b.weight - a.weight).slice(0, MOST_OFFERS);
    for (const { access } of heaviest) hints.offer(anchor, access);
  }
  return hints.isEmpty ? undefined : hints.apply();
}
