// The session of a command that may compile several files and link them.
import type { Session } from '../../drivers/session/session.js';
import { methodOf } from '../../pass/close-gadgets.js';
import { mergeReports, type Report } from '../../pass/results.js';
import { formatJson } from '../../report/table.js';
import { stemOf, writeOutputs } from '../../support/files.js';
import type { Workspace } from '../../support/workspace.js';
import { Exit, type OptionTable } from '../options/command.js';
import { compileOptions, finish, leaveOption, withPass, type CompileFlags } from '../options/options.js';
import { recorded } from './record.js';
import { checkLinkFlags, linkVerdictOptions, type VerdictFlags } from '../options/verdict-options.js';
import { showWarnings } from '../../report/terminal.js';

export interface BuildFlags extends CompileFlags, VerdictFlags {
  readonly rewriteLibraries?: boolean;
  readonly auditLink?: boolean;
  /** Under cargo: where each link leaves the outcome of its audit. */
  readonly outcomeFolder?: string;
}

export const buildOptions: OptionTable = {
  ...compileOptions,
  ...leaveOption,
  'rewrite-libraries': {
    type: 'boolean',
    describe: 'Link hardened copies of the prebuilt objects and archive members that are open',
  },
  'audit-link': { type: 'boolean', describe: 'Audit what is linked, and write it only if nothing is open' },
  ...linkVerdictOptions,
};

export function withSession(
  workspace: Workspace,
  flags: BuildFlags,
  work: (session: Session) => Promise<number>,
): Promise<number> {
  checkLinkFlags(flags);
  return withPass(flags, async (pass) => {
    const reports: Report[] = [];
    const rewriteLibraries: Session['rewriteLibraries'] = async (inputs) => {
      const { cacheFor, rewriteInputs } = await import('./rewriting.js');
      const cache = await cacheFor(workspace, flags);
      const tasks = inputs.map((input) => ({ input, stem: stemOf(input.file.replace(/\(.*\)$/s, '')), cache }));
      const { report, changed } = await rewriteInputs(workspace, flags, pass, tasks);
      reports.push(report);
      return finish({ ...flags, report: undefined }, report, []) || changed;
    };
    const exitCode = await work({
      workspace,
      options: { ...pass, cfi: !flags.noCfi, verifySplice: flags.verifySplice },
      llc: flags.llc,
      isParallel: flags.plugin === undefined,
      auditLink: flags.auditLink
        ? async (...args) => (await import('./audit-link.js')).auditLink(workspace, flags, ...args)
        : undefined,
      rewriteLibraries: flags.rewriteLibraries ? rewriteLibraries : undefined,
      warn: showWarnings,
      finish: (report, [code, ...others]) => {
        reports.push(report);
        const isHardened = report.warnings.every((warning) => warning.code !== 'not-hardened');
        return finish({ ...flags, report: undefined }, report, [isHardened ? recorded(code, flags) : code, ...others]);
      },
    });
    if (exitCode === Exit.fine && flags.report !== undefined && reports.length > 0) {
      writeOutputs([{ path: flags.report, data: formatJson({ ...mergeReports(reports), ...methodOf(pass) }) }]);
    }
    return exitCode;
  });
}
