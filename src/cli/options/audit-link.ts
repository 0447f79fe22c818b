// --audit-link: the verdict on a linked file, with the input that each finding came from.
import { basename } from 'node:path';
import { symbolise } from '../../audit/symbolise.js';
import { countFindings, type AuditedFunction } from '../../audit/results.js';
import { formatAudit } from '../../report/audit.js';
import { formatDiagnostic } from '../../report/diagnostics.js';
import { plural } from '../../support/diagnostics.js';
import { writeError } from '../../support/files.js';
import type { Workspace } from '../../support/workspace.js';
import { runAudit, verdictOn } from './verdict.js';
import type { VerdictFlags } from './verdict-options.js';
import { Exit } from './command.js';
import { usesColour } from '../../report/terminal.js';

const FINDINGS_SHOWN = 10;

const SEE = 'see docs/whole-programs.md';

const REMEDIES: readonly (readonly [RegExp, string])[] = [
  [
    /^(?:[Srg]*crt\w*\.o|lib(?:c|m|c_nonshared|pthread)[-.\d]*\.a)$/,
    `link statically against a hardened C library (${SEE})`,
  ],
  [
    /^(?:libgcc|libclang_rt|libcompiler_builtins|clang_rt|libunwind|libstdc\+\+|libc\+\+)/,
    `link against a hardened build of the compiler's runtime (${SEE})`,
  ],
  [/./, "build it with 'mirfence cc', or accept its findings with --baseline"],
];

/** A line for each object or library with findings. */
function formatOrigins(functions: readonly AuditedFunction[]): string {
  const counts = new Map<string, number>();
  for (const { origin, openSinks, unprotected } of functions) {
    const file = origin?.replace(/\([^()]*\)$/, '');
    if (file !== undefined) counts.set(file, (counts.get(file) ?? 0) + openSinks + unprotected.length);
  }
  const lines = [...counts]
    .filter(([, count]) => count > 0)
    .map(([file, count]) => {
      const [, remedy] = REMEDIES.find(([pattern]) => pattern.test(basename(file)))!;
      return formatDiagnostic('note', `${plural(count, 'finding')} came from this; ${remedy}`, { file }, usesColour(2));
    });
  return lines.join('');
}

export async function auditLink(
  workspace: Workspace,
  flags: VerdictFlags,
  path: string,
  name: string,
  originOf: (address: number) => string | undefined,
): Promise<number> {
  const report = await runAudit(
    workspace,
    [name],
    flags,
    {
      annotate: (found, program, ...rest) => {
        for (const each of program.image.elf.relocatable ? [] : found)
          each.report = { ...each.report, origin: originOf(each.routine.entry) };
        return symbolise(workspace, found, program, ...rest);
      },
    },
    path,
  );
  const isQuiet =
    countFindings(report) === 0 && report.summary.accepted === 0 && report.assumptions.libraries.length === 0;
  if (!isQuiet) writeError(formatAudit(report, FINDINGS_SHOWN, usesColour(2)) + formatOrigins(report.functions));
  const exitCode = verdictOn(report, flags);
  if (exitCode !== Exit.fine) {
    const message =
      "--audit-link failed, so this was not written; to record a baseline, link without it and run 'mirfence audit --write-baseline'";
    writeError(formatDiagnostic('error', message, { file: name }, usesColour(2)));
  }
  return exitCode;
}
