// A routine as the pass sees it: with its weights, and the places where a fence may go.
import { Mark, type EditableFlow } from '../../analysis/flow.js';
import type { MachineFlow } from '../../binary/lvi/flow.js';
import { weighBranches } from '../../binary/lvi/weights.js';
import type { Job } from '../unit/job.js';

export function editable(job: Job, flow: MachineFlow): EditableFlow {
  const marks = flow.roles.map((role, step): number =>
    job.fenceSites.allows(flow.instructions[step], role) ? Mark.placeable : 0,
  );
  for (const { first, end, successors } of flow.blocks.slice(1)) {
    if (flow.roles[first] === 'start') marks[first] |= Mark.first;
    const isBranch =
      flow.roles[end - 1] === 'start' && flow.instructions[end - 1].form.control !== 'next' && successors.length > 0;
    if (isBranch) marks[end - 1] |= Mark.terminator;
  }
  return { effects: flow.effects, blocks: weighBranches(job.program.cfg, flow), marks };
}
