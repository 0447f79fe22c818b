// Draws the gadget graphs that `mirfence llc` is asked for with the options of LLVM's own pass.
import type { Hardened } from '../../assembly/harden-assembly.js';
import { readModule } from '../../mir/read.js';
import type { ModelOptions } from '../../pass/lower.js';
import { makeReport } from '../../pass/results.js';
import { validateModule } from '../../pass/validate.js';
import { draw, formatDot, graphFileName } from '../../report/dot.js';
import type { Target } from '../../splice/splice.js';
import { MAX_BINARY_BYTES, readInput, readText, type Output } from '../../support/files.js';
import type { Workspace } from '../../support/workspace.js';
import { isEnabled, type LlcOption } from '../../tools/llc-arguments.js';
import { Llc, type LlcJob } from '../../tools/llc.js';
import { PREFIX } from '../options/upstream-flags.js';

/** It also gives the plain compile where the option, as in LLVM, stops short of hardening. */
export async function drawGraphs(
  workspace: Workspace,
  options: readonly LlcOption[],
  job: LlcJob,
  { name, fileType }: Target,
  model: ModelOptions,
): Promise<{ outputs: Output[]; unhardened?: Hardened }> {
  const mode = ['dot-verify', 'dot-only', 'dot'].find((each) => isEnabled(options, PREFIX + each));
  if (mode === undefined) return { outputs: [] };
  const [llc, mir, plain] = [new Llc(workspace, job), workspace.scratch('mir'), workspace.scratch('plain')];
  await llc.stop(mir);
  const module = readModule(readText(mir), `${name} (MIR)`);
  validateModule(module);
  const outputs = module.functions
    .filter(({ blocks }) => blocks.length > 0)
    .map((fn) => draw(module, fn, model))
    .filter(({ gadgetCount }) => gadgetCount > 0)
    .map((drawing) => ({
      path: mode === 'dot-verify' ? '-' : graphFileName(drawing.name, 'dot'),
      data: formatDot(drawing),
    }));
  if (mode === 'dot') return { outputs };
  const { stderr: diagnostics } = await llc.compile(plain, fileType);
  const message = `-${PREFIX}${mode} inserts no fences, so the output is not hardened`;
  const report = makeReport('harden', [name], [], [{ code: 'not-hardened', message }]);
  return { outputs, unhardened: { output: readInput(plain, MAX_BINARY_BYTES), diagnostics, report } };
}
