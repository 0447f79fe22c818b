// Runs an audit as the flags say, and judges it: for `audit` and for --audit-link.
import { audit, type AuditOptions } from '../../audit/audit.js';
import { Baseline } from '../../audit/baseline.js';
import type { AuditReport } from '../../audit/results.js';
import { symbolise } from '../../audit/symbolise.js';
import { judge } from '../../drivers/audit/judge.js';
import { formatDiagnostic } from '../../report/diagnostics.js';
import { progressLine, showWarnings, usesColour } from '../../report/terminal.js';
import { MAX_BINARY_BYTES, readInput, writeError } from '../../support/files.js';
import type { Workspace } from '../../support/workspace.js';
import { Exit } from './command.js';
import { modelFrom } from './options.js';
import type { VerdictFlags } from './verdict-options.js';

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
    enclave: flags.enclave,
    baseline: flags.baseline === undefined ? undefined : Baseline.read(readInput(flags.baseline), flags.baseline),
    annotate: (...args) => symbolise(workspace, ...args),
    onProgress: progressLine('auditing'),
    ...options,
  });
  showWarnings(report.warnings);
  return report;
}

/** Gives the exit code, and says why where the findings alone do not. */
export function verdictOn(report: AuditReport, flags: VerdictFlags): number {
  const { passed, assumed } = judge(report, flags);
  if (assumed.length > 0) {
    const message = `--${report.enclave ? 'enclave' : 'no-assumptions'}: the result rests on ${assumed.join(', and ')}; link hardened code in statically`;
    writeError(formatDiagnostic('error', message, undefined, usesColour(2)));
  }
  return passed ? Exit.fine : Exit.findings;
}
