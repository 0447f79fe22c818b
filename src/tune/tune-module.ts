// Changes optimised IR so that it needs fewer fences. For each transform:
//
// 1. Have LLVM make every change that the transform proposes, on IR without debug information.
// 2. If the transform is priced, compile the changed functions as they were and as they are, and have the pass price both.
// 3. Unless all became cheaper, make the change again, to those that did and to no others.
import { hasDebugInfo } from '../ir/debug-info.js';
import { usesBlockAddress } from '../ir/instructions.js';
import type { IrModule } from '../ir/module.js';
import { hasDataLayout } from '../ir/properties.js';
import { readModule } from '../mir/read.js';
import type { ModelOptions } from '../pass/lower.js';
import { MirfenceError } from '../support/diagnostics.js';
import { readText } from '../support/files.js';
import type { Workspace } from '../support/workspace.js';
import { requireBesideLlc, type Tool } from '../tools/find.js';
import { addsRiskySelect } from './constant-time.js';
import { costOf, withCallees, type Cost } from './cost.js';
import { gather } from './gathering.js';
import { hinting } from './hinting.js';
import { inlining } from './inlining.js';
import { Opt } from './opt.js';
import { peeling } from './peeling.js';
import { privatising } from './privatising.js';
import type { Proposal } from './transform.js';
import type { Change, Tuning } from './tuning.js';
import { unrolling } from './unrolling.js';
import { versionLoops } from './versioning.js';

export { keepSelects } from './constant-time.js';

/** Inlining sees the size that a function will have, and the rest see the loads that it brings together. */
const TRANSFORMS = {
  unrolling,
  peeling,
  inlining,
  versioning: hinting(versionLoops),
  gathering: hinting(gather),
  privatising,
};

export interface TuneJob {
  readonly name: string;
  /** Of the IR, as text or bitcode. */
  readonly path: string;
  readonly llc: Tool;
  /** Compiles a file of IR as far as MIR, as the module itself will be. */
  stop(mir: string, ir: string): Promise<unknown>;
}

/** The functions, with those that they take in, and so on. */
function withSources({ changes }: Proposal, names: Iterable<string>): Set<string> {
  const all = new Set(names);
  for (const name of all) for (const source of changes.get(name) ?? []) all.add(source);
  return all;
}

class Trial {
  constructor(
    private readonly workspace: Workspace,
    private readonly opt: Opt,
    private readonly job: TuneJob,
    private readonly model: ModelOptions,
  ) {}

  private async price(module: IrModule, names: ReadonlySet<string>): Promise<Map<string, Cost>> {
    // A block whose address is taken has to stay.
    const isNeeded = (name: string, lines: readonly string[]): boolean =>
      names.has(name) || lines.some(usesBlockAddress);
    const text = module.with((fn) => (isNeeded(fn.name, fn.lines) ? fn : { ...fn, lines: ['  unreachable'] }));
    const path = this.workspace.scratch('mir');
    await this.job.stop(path, this.opt.save(text));
    const mir = readModule(readText(path), this.job.name);
    const costs = new Map<string, Cost>();
    for (const fn of mir.functions) if (names.has(fn.name)) costs.set(fn.name, await costOf(mir, fn, this.model));
    return costs;
  }

  /** Gives the changes to keep, the functions to make them to, and the module with every change that was proposed. */
  async run(module: IrModule, proposal: Proposal): Promise<{ changes: Change[]; names: Set<string>; trial: IrModule }> {
    const proposed = new Set(proposal.changes.keys());
    const trial = proposed.size > 0 ? await this.opt.transform(module, proposal.transformation(proposed)) : module;
    const candidates = [...proposed].filter((name) => {
      const tuned = trial.byName.get(name);
      const sources = [...withSources(proposal, [name])].map((source) => module.byName.get(source)!);
      return tuned && proposal.isPromising(sources[0], tuned) && !addsRiskySelect(sources, tuned);
    });
    if (candidates.length === 0) return { changes: [], names: new Set(), trial };

    const { isBetter } = proposal;
    if (!isBetter) return { changes: candidates.map((name) => ({ name })), names: new Set(candidates), trial };

    const prices = [this.price(module, withSources(proposal, candidates)), this.price(trial, new Set(candidates))];
    await Promise.allSettled(prices);
    const [before, after] = await Promise.all(prices);
    const changes = candidates.flatMap((name) => {
      // Other callees cost the same either way, and would only add to the error of the estimate.
      const sources = [...withSources(proposal, [name])].slice(1).filter((source) => before.has(source));
      const inclusive = withCallees(new Map(sources.map((source) => [source, before.get(source)!])));
      const pair = [before.get(name), after.get(name)].flatMap((cost) =>
        cost ? { ...cost, cost: inclusive(cost) } : [],
      );
      return pair.length === 2 && isBetter(pair[0], pair[1])
        ? { name, price: { before: pair[0].cost, after: pair[1].cost } }
        : [];
    });
    // A function that the trial inlined everywhere was judged as part of its callers.
    const kept = changes.map(({ name }) => name);
    const absorbed = [...withSources(proposal, kept)].filter((name) => proposed.has(name) && !trial.byName.has(name));
    return { changes, names: new Set([...kept, ...absorbed]), trial };
  }
}

/** Gives the path of the tuned IR, which is the job's own if nothing gains. */
export async function tuneModule(
  workspace: Workspace,
  job: TuneJob,
  model: ModelOptions,
  tuning: Tuning,
): Promise<string> {
  const program = requireBesideLlc(job.llc, 'opt', '--tune');
  const opt = new Opt(workspace, program, job.llc.version, job.name);
  const original = await opt.read(job.path);
  let full = original;
  let light = hasDebugInfo(full.text) ? await opt.read(job.path, ['-strip-debug']) : full;
  // Without a layout, opt would assume another than the code generator's.
  const transforms = hasDataLayout(light.text) ? Object.entries(TRANSFORMS) : [];
  try {
    for (const [step, transform] of transforms) {
      const proposal = await transform(opt, light);
      const { changes, names, trial } = await new Trial(workspace, opt, job, model).run(light, proposal);
      tuning.show?.(step, job.name, changes);
      if (changes.length === 0) continue;
      const changed =
        names.size === proposal.changes.size ? trial : await opt.transform(light, proposal.transformation(names));
      [full, light] = [light === full ? changed : await opt.transform(full, proposal.transformation(names)), changed];
    }
  } catch (error) {
    // If the fault is the program's, the compile that follows says so.
    if (!(error instanceof MirfenceError)) throw error;
    const message = `a trial compile failed, so this is hardened with less tuning: ${workspace.withoutPaths(error.message).split('\n')[0]}`;
    tuning.warn([{ code: 'not-tuned', message, location: { file: job.name } }]);
  }
  return full === original ? job.path : opt.pathOf(full);
}
