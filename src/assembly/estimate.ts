// A routine as the pass sees it, and what its fences would cost.
import { Mark, type EditableFlow } from '../analysis/flow.js';
import { greedy } from '../cut/greedy.js';
import { machineFlow, type MachineFlow } from '../machine/flow.js';
import { UNTRUSTED } from '../machine/lanes.js';
import type { Routine } from '../machine/program.js';
import { weighBranches } from '../machine/weights.js';
import { chooseFences } from '../pass/close-gadgets.js';
import { total } from '../pass/results.js';
import type { MirfenceError } from '../support/diagnostics.js';
import { loadsInto } from '../x86/effect.js';
import type { Job } from './job.js';
import { HardenedSemantics } from './semantics.js';

export function editable(job: Job, flow: MachineFlow): EditableFlow {
  const marks = flow.roles.map((role, step): number =>
    job.places.allows(flow.instructions[step], role) ? Mark.placeable : 0,
  );
  for (const { first, end, successors } of flow.blocks.slice(1)) {
    if (flow.roles[first] === 'start') marks[first] |= Mark.first;
    const isBranch =
      flow.roles[end - 1] === 'start' && flow.instructions[end - 1].form.control !== 'next' && successors.length > 0;
    if (isBranch) marks[end - 1] |= Mark.terminator;
  }
  return { effects: flow.effects, blocks: weighBranches(flow), marks };
}

export function unfenceable(
  job: Job,
  { instructions }: Pick<MachineFlow, 'instructions'>,
  sink: number,
): MirfenceError {
  return job.refusal(
    instructions[sink],
    'it needs a fence, and none can go before it: it shares a statement, or a table or a pointer names it',
  );
}

/** Takes every argument to be unfenced, so that a routine's cost does not depend on its callers. */
export class Estimator {
  private readonly semantics: ReturnType<HardenedSemantics['with']>;

  constructor(private readonly job: Job) {
    this.semantics = new HardenedSemantics(job).with(loadsInto(UNTRUSTED));
  }

  flowOf(routine: Routine): { flow: EditableFlow; instructions: MachineFlow['instructions'] } {
    const flow = machineFlow(this.job.program, routine, this.semantics);
    return { flow: editable(this.job, flow), instructions: flow.instructions };
  }

  async costOf(routine: Routine, flow: EditableFlow = this.flowOf(routine).flow): Promise<number> {
    const { job } = this;
    const subject = {
      name: routine.name,
      location: job.locate(routine.entry),
      flow,
      unfenceable: (sink: number) => unfenceable(job, this.flowOf(routine), sink),
    };
    return total((await chooseFences(subject, greedy)).costs, (cost) => cost);
  }
}
