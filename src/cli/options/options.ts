// Options that several commands share, and what they mean.
import { PATHS, type Paths } from '../../analysis/checker.js';
import type { AssemblyOptions } from '../../assembly/unit/job.js';
import { builtinStrategy, STRATEGY_NAMES, type StrategyName } from '../../cut/builtin.js';
import { DEFAULT_BUDGET } from '../../cut/optimal.js';
import { checkStrategy } from '../../cut/strategy.js';
import type { ModelOptions } from '../../pass/lower.js';
import type { Report } from '../../pass/results.js';
import { formatStats, formatTuning } from '../../report/stats.js';
import { formatJson } from '../../report/table.js';
import { MirfenceError } from '../../support/diagnostics.js';
import { refuseOverwrite, writeError, writeOutputs, type Output } from '../../support/files.js';
import type { Tuning } from '../../tune/tuning.js';
import { LEVELS, type Level } from '../../x86/effect.js';
import { Exit, type OptionTable } from './command.js';
import { progressLine, showWarnings } from '../../report/terminal.js';

const DEFAULT_PLUGIN_SECONDS = 30;
const GADGETS_SHOWN = 50;

export interface ModelFlags {
  readonly noCbranch?: boolean;
  readonly level?: Level;
  readonly paths?: Paths;
}

export const modelOptions: OptionTable = {
  'no-cbranch': { type: 'boolean', describe: 'Do not treat conditional branches as sinks' },
  level: {
    type: 'string',
    choices: LEVELS,
    describe: "'cf' covers only returns and indirect branches",
    defaultDescription: 'load',
  },
  paths: {
    type: 'string',
    choices: PATHS,
    describe: "'value' takes only the paths that a loaded value travels",
    defaultDescription: 'all',
  },
};

export function modelFrom({ noCbranch, level, paths }: ModelFlags): ModelOptions {
  return { conditionalBranches: !noCbranch, level, paths };
}

export interface StrategyFlags extends ModelFlags {
  readonly strategy?: StrategyName;
  readonly budget?: number;
  readonly plugin?: string;
  readonly pluginTimeout?: number;
}

export const strategyOptions: OptionTable = {
  ...modelOptions,
  strategy: { type: 'string', choices: STRATEGY_NAMES, describe: 'How to place fences', defaultDescription: 'greedy' },
  budget: { type: 'number', describe: "Work per function for 'optimal'", defaultDescription: String(DEFAULT_BUDGET) },
  plugin: {
    type: 'string',
    describe: "Place fences with a JavaScript module, or a shared library with LLVM's optimize_cut",
  },
  'plugin-timeout': {
    type: 'number',
    describe: 'Seconds that one call of the plugin may take',
    defaultDescription: String(DEFAULT_PLUGIN_SECONDS),
  },
};

export interface HardenFlags extends StrategyFlags {
  readonly fenceArguments?: boolean;
  readonly leave?: string[];
  readonly tune?: boolean;
  readonly countFences?: boolean;
  readonly strict?: boolean;
  readonly stats?: boolean;
  readonly report?: string;
}

export const strictOption: OptionTable = {
  strict: {
    type: 'boolean',
    describe: 'Exit 1 if any code stays open or cannot be checked',
  },
};

export const hardenOptions: OptionTable = {
  ...strategyOptions,
  'fence-arguments': { type: 'boolean', describe: 'Fence the arguments of calls, for libraries that trust them' },
  ...strictOption,
  stats: { type: 'boolean', describe: "Print each function's fences, cost and lower bound" },
  report: { type: 'string', describe: 'Write a JSON report of each fence and a gadget that needs it' },
};

/** For the commands that harden assembly alone. */
export const leaveOption: OptionTable = {
  leave: {
    type: 'string',
    array: true,
    nargs: 1,
    describe: "Keep this function's or label's code byte for byte; '*' matches anything; may be repeated",
  },
};

/** Those that change more than fences, which `harden` never does. */
export const changeOptions: OptionTable = {
  tune: { type: 'boolean', describe: 'Let the code change where it then needs fewer fences; implies --paths value' },
  'count-fences': {
    type: 'boolean',
    describe: "Count each fence as it runs, for 'mirfence profile'; for measuring, not for signing",
  },
};

export interface ToolchainFlags {
  readonly llc?: string;
  readonly noCfi?: boolean;
  readonly saveTemps?: boolean;
  readonly verbose?: boolean;
}

export const stageOptions: OptionTable = {
  'save-temps': { type: 'boolean', describe: 'Keep each stage beside the output' },
  verbose: { type: 'boolean', alias: 'v', describe: 'Print each command' },
};

export const toolchainOptions: OptionTable = {
  llc: { type: 'string', describe: 'The llc to run', defaultDescription: '$MIRFENCE_LLC, or one that matches' },
  'no-cfi': { type: 'boolean', describe: 'Do not turn lvi-cfi on' },
  ...stageOptions,
};

export interface CompileFlags extends HardenFlags, ToolchainFlags {
  readonly verifySplice?: boolean;
}

export const compileOptions: OptionTable = {
  ...toolchainOptions,
  'verify-splice': { type: 'boolean', describe: 'Also compile directly, and exit 1 if anything but fences differs' },
  ...changeOptions,
  ...hardenOptions,
};

function tuningFrom({ tune, stats }: HardenFlags): Tuning | undefined {
  return tune
    ? { warn: showWarnings, show: stats ? (...args) => writeError(formatTuning(...args)) : undefined }
    : undefined;
}

export interface ListingFlags {
  readonly format: 'text' | 'json';
  readonly all?: boolean;
}

export const listingOptions: OptionTable = {
  format: { type: 'string', choices: ['text', 'json'], default: 'text', describe: 'The form of the output' },
  all: {
    type: 'boolean',
    describe: `List every gadget, not just ${GADGETS_SHOWN} in text and each sink's nearest sources`,
  },
};

export function listingLimit({ all }: ListingFlags): number {
  return all ? Infinity : GADGETS_SHOWN;
}

/** Runs `work` with the pass set up as the flags say, and stops any plugin afterwards. */
export async function withPass<Result>(
  flags: HardenFlags,
  work: (options: Omit<AssemblyOptions, 'cfi'>) => Promise<Result>,
): Promise<Result> {
  const { plugin, pluginTimeout = DEFAULT_PLUGIN_SECONDS, budget } = flags;
  if (plugin !== undefined && flags.strategy !== undefined)
    throw new MirfenceError('--plugin and --strategy each choose the strategy; give one');
  if (budget !== undefined && !(budget >= 0)) throw new MirfenceError('--budget takes a number, 0 or more');
  if (budget !== undefined && flags.strategy !== 'optimal')
    throw new MirfenceError('--budget applies to --strategy optimal only');
  if (!(pluginTimeout > 0)) throw new MirfenceError('--plugin-timeout takes a number of seconds above 0');
  const strategy =
    plugin === undefined
      ? builtinStrategy(flags.strategy ?? 'greedy', budget)
      : await (await import('../../cut/plugin-process.js')).loadPlugin(plugin, pluginTimeout);
  try {
    checkStrategy(strategy, flags.paths);
    return await work({
      ...modelFrom(flags),
      paths: flags.paths ?? (flags.tune && strategy.cutsValuePaths ? 'value' : 'all'),
      tune: tuningFrom(flags),
      countFences: flags.countFences,
      fenceArguments: flags.fenceArguments,
      leave: flags.leave,
      strategy,
      explain: flags.report !== undefined,
      onProgress: progressLine('hardening'),
    });
  } finally {
    strategy.close?.();
  }
}

export function checkReportPath({ report }: HardenFlags, input: string, output: string): void {
  if (report === '-' && output === '-')
    throw new MirfenceError('the report and the output cannot both go to standard output');
  refuseOverwrite(report, 'report', input, 'input');
  refuseOverwrite(report, 'report', output, 'output');
}

/** Shows the report and writes the outputs, or under --strict refuses to. Gives the exit code. */
export function finish(flags: HardenFlags, report: Report, outputs: readonly Output[]): number {
  if (showWarnings(report.warnings, flags.strict)) return Exit.findings;
  writeOutputs([...outputs, ...(flags.report === undefined ? [] : [{ path: flags.report, data: formatJson(report) }])]);
  if (flags.stats) writeError(formatStats(report));
  return Exit.fine;
}
