// Presents a routine to `closeGadgets` as it expects any function: with weights on its edges, and with bits on each
// step that say whether a fence may go there and where the step lies in its basic block.
import { Mark, type EditableFlow } from '../../analysis/flow.js';
import type { Cfg } from '../../binary/cfg/cfg.js';
import type { MachineFlow } from '../../binary/lvi/flow.js';
import { weighBranches } from '../../binary/lvi/weights.js';
import type { FenceSites } from '../edit/fence-sites.js';

export function editableFlow(cfg: Cfg, flow: MachineFlow, fenceSites: FenceSites): EditableFlow {
  const { roles, instructions, effects } = flow;
  const marks = roles.map((role, step): number => (fenceSites.allows(instructions[step], role) ? Mark.placeable : 0));
  // The first block holds only the arguments. Steps with a role other than `start` begin no instruction.
  for (const { first, end, successors } of flow.blocks.slice(1)) {
    const last = end - 1;
    const endsInBranch = roles[last] === 'start' && instructions[last].form.control !== 'next' && successors.length > 0;
    if (roles[first] === 'start') marks[first] |= Mark.first;
    if (endsInBranch) marks[last] |= Mark.terminator;
  }
  return { effects, blocks: weighBranches(cfg, flow), marks };
}
