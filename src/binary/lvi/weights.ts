// Static branch prediction: guesses how likely each edge out of a block is, from the machine code alone.
//
// The weights only steer where fences go. A wrong guess costs time, and never leaves a gadget open.
import type { FlowBlock } from '../../analysis/flow.js';
import { findLoops, loopsLeft } from '../../analysis/loops.js';
import type { Cfg } from '../cfg/cfg.js';
import { isCall } from '../decode/form.js';
import type { MachineFlow, Role } from './flow.js';

/** A branch stays in its loop this many times for each time that it leaves. */
const STAYS_PER_EXIT = 15;

/** An edge that leaves more loops than this counts as leaving this many, which keeps its weight from vanishing. */
const MOST_LOOPS_LEFT = 16;

/** For an edge to a landing pad, a fault handler, a trap, or a call that does not return. */
const COLD = 2 ** -16;

/** Compilers lay the likelier successor out next. */
const FALLS_THROUGH = 1.5;

/**
 * The blocks without the edges of indirect jumps that are there only because nothing rules them out. A jump keeps the edge
 * to its likely targets, or else is taken for a tail call and keeps its exit.
 */
function withoutUnlikelyEdges({ blocks, roles }: MachineFlow): FlowBlock[] {
  const roleOf = (block: number): Role => roles[blocks[block].first];
  return blocks.map((block, index) => {
    const { successors } = block;
    if (roleOf(index) === 'dispatch') return { ...block, successors: [] };
    if (!successors.some((successor) => roleOf(successor) === 'dispatch')) return block;
    const wanted = successors.some((successor) => roleOf(successor) === 'likely') ? 'likely' : 'exit';
    return { ...block, successors: successors.filter((successor) => roleOf(successor) === wanted) };
  });
}

/** The weight of the edge between two blocks, before loops are taken into account. */
function oddsOf(cfg: Cfg, { instructions, roles }: MachineFlow, from: FlowBlock, to: FlowBlock): number {
  const last = instructions[from.end - 1];
  // A block that has no successor and is no exit ends in a trap, or in a call that does not return.
  const isDeadEnd = to.successors.length === 0 && roles[to.end - 1] !== 'exit';
  if (isDeadEnd) return COLD;
  const role = roles[to.first];
  if (role === 'edge' || role === 'inside' || instructions[to.first].address === last.next) return FALLS_THROUGH;
  const isFaultEdge = roles[from.end - 1] === 'start' && cfg.target(last, 'fault') !== undefined;
  // The only edge of a call that does not fall through is the one to its landing pad.
  return isCall(last.form) || isFaultEdge ? COLD : 1;
}

/** The blocks, with weights on each that has a choice of successors. */
function withWeights(cfg: Cfg, flow: MachineFlow): FlowBlock[] {
  const loops = findLoops(flow);
  return flow.blocks.map((block, index) => {
    const { first, end, successors } = block;
    if (successors.length < 2) return block;
    const weights = successors.map((successor) => {
      const left = Math.min(loopsLeft(loops[index], loops[successor]), MOST_LOOPS_LEFT);
      return oddsOf(cfg, flow, block, flow.blocks[successor]) * STAYS_PER_EXIT ** -left;
    });
    return { first, end, successors, weights };
  });
}

/** The flow's blocks with all their edges, and with weights. An edge that is only possible, and not likely, weighs 0. */
export function weighBranches(cfg: Cfg, flow: MachineFlow): FlowBlock[] {
  return withWeights(cfg, { ...flow, blocks: withoutUnlikelyEdges(flow) }).map((likely, index) => {
    const block = flow.blocks[index];
    if (likely.successors.length === block.successors.length) return likely;
    // Where no edge is likely, as out of a dispatch block, all are alike.
    const weightOf = (successor: number): number =>
      likely.successors.length === 0 || likely.successors.includes(successor) ? 1 : 0;
    return { ...block, weights: block.successors.map(weightOf) };
  });
}
