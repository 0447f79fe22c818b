// Under --tune, a compile job of clang is cut in two, and the IR is tuned between the halves.
import { findLlcForClang } from '../../tools/find.js';
import { valuesAfter } from '../../support/words.js';
import { keepSelects } from '../../tune/constant-time.js';
import { tuneModule, type Tuned } from '../../tune/tune-module.js';
import type { Job, Plan } from '../../tools/compiler-plan.js';
import type { Session } from '../session/session.js';
import { assemblerFor, retarget, suitsLviCfi, withLviCfi } from './arguments.js';
import { backEndArguments, clangBackend } from './backend.js';

/** Gives the job that generates code from the tuned IR, or the exit code of a front end that failed. */
export async function tuneJob(
  { workspace, options, llc: chosen }: Session,
  plan: Plan,
  job: Job,
): Promise<(Tuned & { job: Job }) | number> {
  const name = job.args.at(-1)!;
  const llc = await findLlcForClang(workspace, chosen, plan);
  const args = withLviCfi(job.args, options.cfi && suitsLviCfi(job.args));
  const path = workspace.scratch('bc');
  const frontEnd = retarget(args, ['-emit-llvm-bc', '-emit-llvm-uselists'], path);
  const { exitCode } = await workspace.run(job.program, frontEnd, { inherit: true });
  if (exitCode !== 0) return exitCode;

  const steered = [
    ...args.slice(0, -3),
    ...keepSelects(valuesAfter(args, '-mllvm')).flatMap((option) => ['-mllvm', option]),
    ...args.slice(-3),
  ];
  const backend = clangBackend(
    workspace,
    { ...job, args: steered },
    llc,
    path,
    assemblerFor(workspace, job, undefined),
  );
  const tuned = await tuneModule(workspace, { name, path, llc, backend }, options, options.tune!);
  const backEnd = [...backEndArguments(steered).slice(0, -3), '-disable-llvm-passes', '-x', 'ir', tuned.path];
  return { ...tuned, job: { ...job, args: backEnd } };
}
