// mirfence audit: checks finished machine code.
import { Baseline } from '../../audit/baseline.js';
import { CALL_POLICIES, type CallPolicy } from '../../audit/results.js';
import { formatAudit } from '../../report/audit.js';
import { formatJson } from '../../report/table.js';
import { MirfenceError } from '../../support/diagnostics.js';
import { refuseOverwrite, writeOutputs } from '../../support/files.js';
import { withWorkspace } from '../../support/workspace.js';
import type { Command } from '../options/command.js';
import { listingLimit, listingOptions, modelOptions, type ListingFlags } from '../options/options.js';
import { runAudit, verdictOn } from '../options/verdict.js';
import { verdictOptions, type VerdictFlags } from '../options/verdict-options.js';
import { progressLine, usesColour } from '../../report/terminal.js';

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
