// Rewrites a compiler's assembly so that it needs fewer fences, and checks the result.
import { MirfenceError } from '../../support/diagnostics.js';
import type { Change } from '../../tune/tuning.js';
import { Edits } from '../edits.js';
import { Estimator } from '../estimate.js';
import type { Job } from '../job.js';
import { render } from '../render.js';
import { checkSpills, Difference } from './check-spills.js';
import { keepSpillsInRegisters, type Rewrite } from './spills.js';

/** Assembles and decodes a text. */
type Read = (text: string) => Promise<Job>;

async function rewrite(job: Job, rewrites: readonly Rewrite[], read: Read): Promise<{ tuned: Job; changes: Change[] }> {
  const edits = new Edits(job.program.image, job.pieces);
  for (const { apply } of rewrites) apply(edits);
  const tuned = await read(render(job.source, edits, 'readable'));
  const byName = new Map(Array.from(tuned.program.routines.values(), (routine) => [routine.name, routine]));
  const estimator = new Estimator(tuned);
  const changes: Change[] = [];
  for (const { routine, before } of rewrites) {
    const { name } = routine;
    try {
      checkSpills(job.program, tuned.program, routine, byName.get(name)!);
    } catch (error) {
      if (!(error instanceof Difference)) throw error;
      const cause = `keeping the spills of '${name}' in registers would change what it does, at '${error.message}'`;
      throw new MirfenceError(`${cause}; this is a bug in mirfence, so build without --tune`, {
        file: job.source.options.name,
      });
    }
    changes.push({ name, before, after: await estimator.costOf(byName.get(name)!) });
  }
  return { tuned, changes };
}

/** Gives the job to go on with, which is the last that `read` gave. */
export async function tuneAssembly(job: Job, read: Read): Promise<Job> {
  const proposed = await keepSpillsInRegisters(job);
  let result = proposed.length > 0 ? await rewrite(job, proposed, read) : { tuned: job, changes: [] };
  const gaining = proposed.filter((_, index) => result.changes[index].after < result.changes[index].before);
  if (gaining.length < proposed.length) result = await rewrite(job, gaining, read);
  job.options.tune?.show?.('keeping spills in registers', job.source.options.name, result.changes);
  return result.tuned;
}
