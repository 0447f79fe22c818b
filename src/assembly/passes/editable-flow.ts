// Presents a routine to `closeGadgets`, the pass that places fences, in the same form as a function of MIR.
//
// A flow is a routine as the gadget analyses see it: numbered steps, each an effect of an instruction or an edge, in
// basic blocks. A step's role is `start` if it is the first of its instruction.
import { Mark, type EditableFlow } from '../../analysis/flow.js';
import type { Cfg } from '../../binary/cfg/cfg.js';
import type { MachineFlow } from '../../binary/lvi/flow.js';
import { weighBranches } from '../../binary/lvi/weights.js';
import type { FenceSites } from '../edit/fence-sites.js';

/**
 * Adds what placing fences needs to a flow: a weight on each edge, which guesses how often it is taken, and bits on
 * each step. Those say whether a fence may go there, and whether it is the first instruction or the closing branch of
 * its block, which LLVM's way of placing fences needs to know.
 */
export function editableFlow(cfg: Cfg, flow: MachineFlow, fenceSites: FenceSites): EditableFlow {
  const { roles, instructions, effects } = flow;
  const marks = roles.map((role, step): number => (fenceSites.allows(instructions[step], role) ? Mark.placeable : 0));
  // The first block is skipped, since it has no instruction: it only stands for the arguments.
  for (const { first, end, successors } of flow.blocks.slice(1)) {
    const last = end - 1;
    const endsInBranch = roles[last] === 'start' && instructions[last].form.control !== 'next' && successors.length > 0;
    if (roles[first] === 'start') marks[first] |= Mark.first;
    if (endsInBranch) marks[last] |= Mark.terminator;
  }
  return { effects, blocks: weighBranches(cfg, flow), marks };
}
