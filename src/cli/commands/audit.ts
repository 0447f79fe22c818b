// mirfence audit: checks finished machine code.
import { audit, type AuditOptions } from '../../audit/audit.js';
import { Baseline } from '../../audit/baseline.js';
import { CALL_POLICIES, type CallPolicy } from '../../audit/calls.js';
import { countFindings, type AuditReport } from '../../audit/results.js';
import { symbolise } from '../../audit/symbolise.js';
import { describeAssumptions, formatAudit } from '../../report/audit.js';
import { formatDiagnostic } from '../../report/diagnostics.js';
import { formatJson } from '../../report/table.js';
import { MirfenceError } from '../../support/diagnostics.js';
import { MAX_BINARY_BYTES, readInput, refuseOverwrite, writeError, writeOutputs } from '../../support/files.js';
import { withWorkspace, type Workspace } from '../../support/workspace.js';
import { Exit, type Command } from '../options/command.js';
import {
  listingLimit,
  listingOptions,
  modelFrom,
  modelOptions,
  verdictOptions,
  type ListingFlags,
  type VerdictFlags,
} from '../options/options.js';
import { progressLine, showWarnings, usesColour } from '../../report/terminal.js';

interface Flags extends ListingFlags, VerdictFlags {
  readonly function?: string[];
  readonly calls: CallPolicy;
  readonly trustArguments?: boolean;
  readonly writeBaseline?: string;
  readonly progress?: boolean;
}

function matcher(patterns: readonly string[]): (name: string) => boolean {
  const escaped = patterns.map((pattern) => pattern.replace(/[\\^$.+?()[\]{}|]/g, '\\$&').replaceAll('*', '.*'));
  const expression = new RegExp(`^(?:${escaped.join('|')})$`, 's');
  return (name) => expression.test(name);
}

/** `actualPath` is where the one file is, if it does not have its name yet. */
export async function runAudit(
  workspace: Workspace,
  files: readonly string[],
  flags: VerdictFlags,
  options: AuditOptions,
  actualPath?: string,
): Promise<AuditReport> {
  const report = await audit(files, (file) => readInput(actualPath ?? file, MAX_BINARY_BYTES), {
    ...modelFrom(flags),
    baseline: flags.baseline === undefined ? undefined : Baseline.read(readInput(flags.baseline), flags.baseline),
    annotate: (...args) => symbolise(workspace, ...args),
    onProgress: progressLine('auditing'),
    ...options,
  });
  showWarnings(report.warnings);
  return report;
}

/** Gives the exit code, and says why where the findings alone do not. */
export function verdictOn(report: AuditReport, { noAssumptions }: VerdictFlags): number {
  const lateLoads = report.warnings
    .filter(({ code }) => code === 'unfenced-result' || code === 'unfenced-entry')
    .map((warning) => `the callers of '${warning.function}'`);
  const assumed = noAssumptions ? [...describeAssumptions(report.assumptions, Infinity), ...lateLoads] : [];
  if (assumed.length > 0) {
    const message = `--no-assumptions: the result rests on ${assumed.join(', and ')}; link hardened code in statically`;
    writeError(formatDiagnostic('error', message, undefined, usesColour(2)));
  }
  return countFindings(report) + assumed.length > 0 ? Exit.findings : Exit.fine;
}

function checkUsage(flags: Flags, files: readonly string[]): void {
  if (files.length === 0) throw new MirfenceError("no file to audit; see 'mirfence audit --help'");
  if (flags.noAssumptions && (flags.trustArguments || flags.calls === 'fence')) {
    throw new MirfenceError('--trust-arguments and --calls fence are assumptions, which --no-assumptions rules out');
  }
  if (flags.writeBaseline === '-')
    throw new MirfenceError('the baseline and the report cannot both go to standard output');
  for (const file of files) refuseOverwrite(flags.writeBaseline, 'baseline', file, 'input');
}

export const auditCommand: Command<Flags> = {
  usage: 'audit FILE..',
  summary: 'Find open gadgets in ELF objects, archives, executables and shared libraries',
  options: {
    ...listingOptions,
    function: {
      type: 'string',
      array: true,
      nargs: 1,
      alias: 'f',
      describe: "Report only on this function; '*' matches anything; may be repeated",
    },
    calls: { type: 'string', choices: CALL_POLICIES, default: 'auto', describe: 'When a call counts as a fence' },
    'trust-arguments': { type: 'boolean', describe: 'Take callers outside the files to pass no unfenced load' },
    ...verdictOptions,
    'write-baseline': {
      type: 'string',
      conflicts: 'baseline',
      describe: 'Accept every finding, and list them in this file',
    },
    progress: { type: 'boolean', describe: 'Show progress even when standard error is not a terminal' },
    ...modelOptions,
  },
  examples: [
    ['mirfence audit enclave.so', 'Exit 0 only if nothing is open'],
    ["mirfence audit libcrypto.a -f 'AES_*' --format json", 'Some functions, for tools'],
    ['mirfence audit enclave.so --baseline vendor.json', 'Fail only on findings that --write-baseline did not record'],
  ],
  run: (flags, files) =>
    withWorkspace({}, async (workspace) => {
      checkUsage(flags, files);
      const recorded = flags.writeBaseline === undefined ? undefined : new Baseline(true);
      const report = await runAudit(workspace, files, flags, {
        calls: flags.calls,
        trustArguments: flags.trustArguments,
        select: flags.function && matcher(flags.function),
        sourcesPerSink: flags.all ? Infinity : undefined,
        onProgress: progressLine('auditing', flags.progress),
        ...(recorded && { baseline: recorded }),
      });
      // A misspelt name must not pass for a clean result.
      if (flags.function && report.functions.length === 0) {
        throw new MirfenceError(`no function matches '${flags.function.join("' or '")}'`);
      }
      const text =
        flags.format === 'json' ? formatJson(report) : formatAudit(report, listingLimit(flags), usesColour(1));
      writeOutputs([
        { path: '-', data: text },
        ...(recorded ? [{ path: flags.writeBaseline!, data: recorded.format() }] : []),
      ]);
      return verdictOn(report, flags);
    }),
};
