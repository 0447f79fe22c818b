// Rewrites a compiler's assembly so that it needs fewer fences, and checks the result.
import { MirfenceError } from '../../support/diagnostics.js';
import type { Change } from '../../tune/tuning.js';
import { Estimator } from '../estimate.js';
import type { Job } from '../job.js';
import { render } from '../render.js';
import { checkSpills, Difference } from './check-spills.js';
import { keepSpillsInRegisters } from './spills.js';

/** `read` assembles and decodes a text. Gives the job to go on with. */
export async function tuneAssembly(job: Job, read: (text: string) => Promise<Job>): Promise<Job> {
  const { name: file } = job.source.options;
  const show = job.options.tune?.show;
  const routines = await keepSpillsInRegisters(job);
  const tuned = routines.length > 0 ? await read(render(job.source, job.edits, 'readable')) : job;
  const byName = new Map(Array.from(tuned.program.routines.values(), (routine) => [routine.name, routine]));
  const changes: Change[] = [];
  for (const routine of routines) {
    const { name } = routine;
    try {
      checkSpills(job.program, tuned.program, routine, byName.get(name)!);
    } catch (error) {
      if (!(error instanceof Difference)) throw error;
      const cause = `keeping the spills of '${name}' in registers would change what it does, at '${error.message}'`;
      throw new MirfenceError(`${cause}; this is a bug in mirfence, so build without --tune`, { file });
    }
    if (!show) continue;
    const [before, after] = [
      await new Estimator(job).costOf(routine),
      await new Estimator(tuned).costOf(byName.get(name)!),
    ];
    changes.push({ name, before, after });
  }
  show?.('keeping spills in registers', file, changes);
  return tuned;
}
