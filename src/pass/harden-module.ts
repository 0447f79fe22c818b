// Runs the pass on every function of a module.
import type { MirModule } from '../mir/model.js';
import { pacemaker, type Progress } from '../support/progress.js';
import { methodOf, reportOutcome, type CutOptions } from './close-gadgets.js';
import { hardenFunction } from './harden-function.js';
import type { ModelOptions } from './lower.js';
import { makeReport, type FunctionReport, type Report } from './results.js';
import { siteFinder } from './sites.js';
import { checkPaths, validateModule } from './validate.js';

export interface PassOptions extends ModelOptions, CutOptions {
  /** Whether the report lists each fence with a gadget that needs it. */
  readonly explain?: boolean;
  readonly onProgress?: Progress;
}

/** Inserts fences into `module`, and changes nothing else. */
export async function hardenModule(module: MirModule, options: PassOptions = {}): Promise<Report> {
  checkPaths(options.paths ?? 'all');
  const warnings = validateModule(module);
  const sitesIn = siteFinder(module);
  const pace = pacemaker();
  const functions: FunctionReport[] = [];
  for (const [index, fn] of module.functions.entries()) {
    if (fn.blocks.length === 0) continue;
    options.onProgress?.(index, module.functions.length, fn.name);
    const outcome = await hardenFunction(module, fn, options);
    const { subject } = outcome;
    warnings.push(...outcome.warnings);
    functions.push(reportOutcome(subject, outcome, options.explain ? sitesIn(subject.flow) : undefined));
    await pace();
  }
  return { ...makeReport('harden', [module.file], functions, warnings), ...methodOf(options) };
}
