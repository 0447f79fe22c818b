// Runs the pass on every function of a module.
import { setImmediate } from 'node:timers/promises';
import { describeGadget, type SiteOf } from '../analysis/findings.js';
import { fenceJustifier } from '../analysis/witness.js';
import { greedy } from '../cut/greedy.js';
import type { Strategy } from '../cut/strategy.js';
import type { MirModule } from '../mir/model.js';
import { hardenFunction, type FunctionOutcome } from './harden-function.js';
import type { ModelOptions } from './lower.js';
import { makeReport, total, type Fence, type FunctionReport, type Report } from './results.js';
import { siteFinder } from './sites.js';
import { validateModule } from './validate.js';

export type Progress = (done: number, count: number, name: string) => void;

export interface PassOptions extends ModelOptions {
  readonly strategy?: Strategy;
  /** Whether the report lists each fence with a gadget that needs it. */
  readonly explain?: boolean;
  readonly onProgress?: Progress;
}

const YIELD_EVERY_MS = 100;

/** Returns a function that now and then lets the event loop run, so that signals are handled during long work. */
export function pacemaker(): () => Promise<void> {
  let last = Date.now();
  return async () => {
    if (Date.now() - last < YIELD_EVERY_MS) return;
    await setImmediate();
    last = Date.now();
  };
}

function explainFences({ flow, gadgets, positions, costs }: FunctionOutcome, siteOf: SiteOf): Fence[] {
  const justify = fenceJustifier(flow, gadgets, positions);
  return positions.map((position, index) => {
    const path = justify(position);
    return { before: siteOf(position), cost: costs[index], gadget: path ? describeGadget(flow, siteOf, path) : null };
  });
}

/** Inserts fences into `module`, and changes nothing else. */
export async function hardenModule(module: MirModule, options: PassOptions = {}): Promise<Report> {
  const { strategy = greedy } = options;
  const warnings = validateModule(module);
  const sitesIn = siteFinder(module);
  const pace = pacemaker();
  const functions: FunctionReport[] = [];
  for (const [index, fn] of module.functions.entries()) {
    if (fn.blocks.length === 0) continue;
    options.onProgress?.(index, module.functions.length, fn.name);
    const outcome = await hardenFunction(module, fn, strategy, options);
    const cost = total(outcome.costs, (each) => each);
    warnings.push(...outcome.warnings);
    functions.push({
      name: fn.name,
      openSinks: 0,
      openGadgets: 0,
      gadgets: [],
      changed: outcome.positions.length > 0,
      fencesInserted: outcome.positions.length,
      cost,
      lowerBound: outcome.lowerBound === undefined ? null : Math.min(outcome.lowerBound, cost),
      provedOptimal: outcome.provedOptimal,
      ...(options.explain && { fences: explainFences(outcome, sitesIn(outcome.flow)) }),
    });
    await pace();
  }
  return { ...makeReport('harden', [module.file], functions, warnings), strategy: strategy.name };
}
