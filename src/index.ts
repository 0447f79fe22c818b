// The library. It never exits the process and never prints: problems are thrown as MirfenceError, or reported.
import { blockFrequencies } from './analysis/frequency.js';
import { blockOfEachStep } from './analysis/flow.js';
import { findGadgets } from './analysis/gadgets.js';
import type { Site } from './analysis/findings.js';
import { strategyFrom, type StrategyOptions } from './library/strategy.js';
import { copyFunction } from './mir/edit.js';
import type { MirModule } from './mir/model.js';
import { describerFor, lower, type ModelOptions } from './pass/lower.js';
import type { Report } from './pass/results.js';
import { siteFinder } from './pass/sites.js';
import { validateModule } from './pass/validate.js';
import { hardenForLlc } from './splice/harden-mir.js';

export { parse } from './mir/read.js';
export { print, printBytes } from './mir/print.js';
export { check, type CheckOptions } from './pass/check.js';
export { audit, type Audited, type AuditOptions } from './library/audit.js';
export {
  hardenAssembly,
  type AssemblySource,
  type HardenAssemblyOptions,
  type HardenedAssembly,
} from './library/assembly.js';
export { MirfenceError, type SourceLocation, type Warning } from './support/diagnostics.js';
export type { Gadget, Site } from './analysis/findings.js';
export type { AuditedFunction, AuditReport, Unanalysed } from './audit/results/results.js';
export type { Plugin, PluginEdge, PluginGraph } from './cut/plugin.js';
export type { MirBlock, MirFunction, MirInstruction, MirModule } from './mir/model.js';
export type { ModelOptions } from './pass/lower.js';
export type { Fence, FunctionReport, Report } from './pass/results.js';

export interface HardenOptions extends ModelOptions, StrategyOptions {
  /** Whether to mend what llc cannot read back, and refuse what it would resume wrongly. Default: true. */
  readonly repair?: boolean;
}

export interface Hardened {
  readonly module: MirModule;
  readonly report: Report;
}

/** Returns a hardened copy of `module`, which the checker has proved. */
export async function harden(module: MirModule, options: HardenOptions = {}): Promise<Hardened> {
  const { conditionalBranches, level, fenceArguments, paths, repair = true, explain = true } = options;
  const copy: MirModule = { ...module, functions: module.functions.map(copyFunction) };
  const strategy = strategyFrom(options);
  const model = { conditionalBranches, level, fenceArguments, paths };
  return { module: copy, report: await hardenForLlc(copy, { ...model, strategy, repair, explain }) };
}

export interface FunctionAnalysis {
  readonly name: string;
  /** Every source-sink pair, fenced or not. They can be quadratic in number, so they are made as they are read. */
  gadgets(): IterableIterator<{ readonly source: Site; readonly sink: Site }>;
  /** Estimated runs per call of each block, by label, such as `bb.3`. */
  readonly blockFrequencies: ReadonlyMap<string, number>;
}

export function analyse(module: MirModule, options: ModelOptions = {}): FunctionAnalysis[] {
  validateModule(module);
  const sitesIn = siteFinder(module);
  return module.functions
    .filter(({ blocks }) => blocks.length > 0)
    .map((fn): FunctionAnalysis => {
      const flow = lower(fn, describerFor(fn, options));
      const siteOf = sitesIn(flow);
      const frequencies = blockFrequencies(flow);
      const blockOf = blockOfEachStep(flow);
      const entries = flow.points
        .map(({ block }, step): [string, number] => [`bb.${block.number}`, frequencies[blockOf[step]]])
        .slice(1);
      return {
        name: fn.name,
        blockFrequencies: new Map(entries.filter(([label], index) => label !== entries[index - 1]?.[0])),
        *gadgets() {
          const { sets, sourceSteps, sourcesOf } = findGadgets(flow);
          for (const [sink, sources] of sourcesOf.entries()) {
            for (const source of sets.members(sources))
              yield { source: siteOf(sourceSteps[source]), sink: siteOf(sink) };
          }
        },
      };
    });
}
