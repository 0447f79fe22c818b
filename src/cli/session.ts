// The session of a command that may compile several files and link them.
import type { Session } from '../drivers/session.js';
import { makeReport, type Report } from '../pass/results.js';
import { formatJson } from '../report/table.js';
import { writeOutputs } from '../support/files.js';
import type { Workspace } from '../support/workspace.js';
import { Exit, type OptionTable } from './command.js';
import { tuneForShortRun } from './engine.js';
import { compileOptions, finish, withPass, type CompileFlags } from './options.js';
import { showWarnings } from './terminal.js';

export type BuildFlags = CompileFlags;

export const buildOptions: OptionTable = { ...compileOptions };

function mergeReports(reports: readonly Report[]): Report {
  const functions = reports.flatMap(({ files: [file], functions: each }) => each.map((fn) => ({ ...fn, file })));
  return makeReport(
    'harden',
    reports.flatMap(({ files }) => files),
    functions,
    reports.flatMap(({ warnings }) => warnings),
  );
}

export function withSession(
  workspace: Workspace,
  flags: BuildFlags,
  work: (session: Session) => Promise<number>,
): Promise<number> {
  tuneForShortRun();
  return withPass(flags, async (pass) => {
    const reports: Report[] = [];
    const exitCode = await work({
      workspace,
      options: { ...pass, cfi: !flags.noCfi, verifySplice: flags.verifySplice },
      llc: flags.llc,
      warn: showWarnings,
      finish: (report, outputs) => {
        reports.push(report);
        return finish({ ...flags, report: undefined }, report, outputs);
      },
    });
    if (exitCode === Exit.fine && flags.report !== undefined && reports.length > 0) {
      writeOutputs([
        { path: flags.report, data: formatJson({ ...mergeReports(reports), strategy: pass.strategy?.name }) },
      ]);
    }
    return exitCode;
  });
}
