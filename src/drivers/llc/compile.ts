// Compiles a module with llc, tuned first if the user asks.
import type { Hardened } from '../../assembly/harden-assembly.js';
import type { Workspace } from '../../support/workspace.js';
import { compileModule, type CompileOptions } from '../../splice/compile.js';
import { parseLlcArguments, spell } from '../../tools/llc-arguments.js';
import { llcBackend, type LlcJob } from '../../tools/llc.js';
import type { SpliceJob } from '../../splice/splice.js';

export async function compileWithLlc(
  workspace: Workspace,
  llcJob: LlcJob,
  job: SpliceJob,
  options: CompileOptions,
): Promise<Hardened> {
  const { llc, input } = llcJob;
  const level = spell(llcJob.options).findLast((option) => /^-O/.test(option));
  if (!options.tune || /^-O=?0$/.test(level ?? ''))
    return compileModule(workspace, llcBackend(workspace, llcJob), job, { ...options, tune: undefined });

  const [{ tuneModule }, { keepSelects }] = await Promise.all([
    import('../../tune/tune-module.js'),
    import('../../tune/constant-time.js'),
  ]);
  const added = parseLlcArguments(keepSelects(spell(llcJob.options))).options;
  const steered = { ...llcJob, options: [...llcJob.options, ...added] };
  const path = input.stdin ?? input.argument;
  const tuned = await tuneModule(
    workspace,
    { name: job.name, path, llc, backend: llcBackend(workspace, steered) },
    options,
    options.tune,
  );
  const tunedInput =
    tuned.path === path ? input : { ...input, argument: tuned.path, stdin: undefined, text: tuned.text };
  const backend = llcBackend(workspace, { ...steered, input: tunedInput });
  return compileModule(workspace, backend, job, { ...options, tunedIr: tuned.text });
}
