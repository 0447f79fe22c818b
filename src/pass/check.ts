// Reports the open gadgets of a module, and changes nothing.
import { DEFAULT_SOURCES_PER_SINK, findOpenGadgets } from '../analysis/findings.js';
import type { MirModule } from '../mir/model.js';
import { caveatsOf } from './caveats.js';
import { checkSize } from './close-gadgets.js';
import { describerFor, lower, type ModelOptions } from './lower.js';
import { makeReport, type FunctionReport, type Report } from './results.js';
import { siteFinder } from './sites.js';
import { validateModule } from './validate.js';

export interface CheckOptions extends ModelOptions {
  /** How many of each sink's sources to list, nearest first. All are counted. Default: 4. */
  readonly sourcesPerSink?: number;
}

export function check(module: MirModule, options: CheckOptions = {}): Report {
  const warnings = validateModule(module);
  const sitesIn = siteFinder(module);
  const functions = module.functions
    .filter(({ blocks }) => blocks.length > 0)
    .map((fn): FunctionReport => {
      const describe = describerFor(fn, options);
      const flow = lower(fn, describe);
      checkSize({ name: fn.name, location: { file: module.file, line: fn.line }, flow });
      warnings.push(...caveatsOf(module, fn, flow, describe));
      return {
        name: fn.name,
        ...findOpenGadgets(flow, sitesIn(flow), 'every-path', options.sourcesPerSink ?? DEFAULT_SOURCES_PER_SINK),
      };
    });
  return makeReport('check', [module.file], functions, warnings);
}
