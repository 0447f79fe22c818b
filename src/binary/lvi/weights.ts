// How likely each way out of a block is, guessed from the machine code alone.
import type { FlowBlock } from '../../analysis/flow.js';
import { findLoops, loopsLeft } from '../../analysis/loops.js';
import type { MachineFlow, Role } from './flow.js';
import { isCall } from '../decode/forms.js';

/** A branch stays in its loop this many times for each time that it leaves. */
const STAYS = 15;

/** For the way to a landing pad, a trap, or a call that does not return. */
const COLD = 2 ** -16;

/** Compilers lay the likelier successor out next. */
const FALLS_THROUGH = 1.5;

/** Without the edges of indirect jumps that are there only because nothing rules them out. */
function likelyBlocks({ blocks, roles }: MachineFlow): FlowBlock[] {
  const roleOf = (block: number): Role => roles[blocks[block].first];
  return blocks.map((block, index) => {
    const { successors } = block;
    if (roleOf(index) === 'dispatch') return { ...block, successors: [] };
    if (!successors.some((successor) => roleOf(successor) === 'dispatch')) return block;
    const wanted = successors.some((successor) => roleOf(successor) === 'likely') ? 'likely' : 'exit';
    return { ...block, successors: successors.filter((successor) => roleOf(successor) === wanted) };
  });
}

function weighLikely(flow: MachineFlow): FlowBlock[] {
  const { blocks, instructions, roles } = flow;
  const loops = findLoops(flow);
  const isDeadEnd = ({ successors, end }: FlowBlock): boolean => successors.length === 0 && roles[end - 1] !== 'exit';
  return blocks.map((block, index) => {
    const { first, end, successors } = block;
    if (successors.length < 2) return block;
    const last = instructions[end - 1];
    const weights = successors.map((successor) => {
      const next = blocks[successor];
      const fallsThrough =
        roles[next.first] === 'edge' ||
        roles[next.first] === 'inside' ||
        instructions[next.first].address === last.next;
      const isFault = isCall(last.form) || (roles[end - 1] === 'start' && last.handler !== undefined);
      const odds = (isFault && !fallsThrough) || isDeadEnd(next) ? COLD : fallsThrough ? FALLS_THROUGH : 1;
      return odds * STAYS ** -Math.min(loopsLeft(loops[index], loops[successor]), 16);
    });
    return { first, end, successors, weights };
  });
}

export function weighBranches(flow: MachineFlow): FlowBlock[] {
  return weighLikely({ ...flow, blocks: likelyBlocks(flow) }).map((likely, index) => {
    const block = flow.blocks[index];
    if (likely.successors.length === block.successors.length) return likely;
    const weightOf = (successor: number): number =>
      likely.successors.length === 0 || likely.successors.includes(successor) ? 1 : 0;
    return { ...block, weights: block.successors.map(weightOf) };
  });
}
