// mirfence cc and mirfence c++: drop-ins for clang.
import { reviewAssembled } from '../audit/assembled.js';
import { makeReport, type Report } from '../pass/results.js';
import { formatJson } from '../report/table.js';
import { refuseOverwrite, writeError, writeOutputs } from '../support/files.js';
import { needsHardening, runPlan } from '../drivers/clang/driver.js';
import { DriverRejection, planJobs, writeCompilationDatabase, type Plan } from '../drivers/clang/jobs.js';
import { findClang } from '../splice/discover.js';
import { parseLlcArguments } from '../splice/llc-arguments.js';
import { withWorkspace, type Workspace } from '../support/workspace.js';
import { valueAfter, valuesAfter } from '../support/words.js';
import { Exit, type Command } from './command.js';
import { compileOptions, finish, withPass, type CompileFlags } from './options.js';
import { showWarnings } from './terminal.js';
import { withUpstreamFlags } from './upstream-flags.js';

interface Flags extends CompileFlags {
  readonly cc?: string;
}

function runHardened(workspace: Workspace, plan: Plan, given: Flags): Promise<number> {
  const upstream = plan.jobs
    .flatMap(({ args }) => valuesAfter(args, '-mllvm'))
    .filter((option) => /^--?x86-lvi-load-(?!dot)/.test(option));
  const flags = withUpstreamFlags(given, parseLlcArguments(upstream).options);
  for (const { args } of plan.jobs) {
    refuseOverwrite(flags.report, 'report', args.at(-1)!, 'input');
    refuseOverwrite(flags.report, 'report', valueAfter(args, '-o') ?? '-', 'output');
    if (args[0] === '-cc1') refuseOverwrite(valueAfter(args, '-o'), 'output', args.at(-1)!, 'input');
  }
  writeError((flags.verbose ? plan.banner : '') + plan.diagnostics);
  return withPass(flags, async (pass) => {
    const reports: Report[] = [];
    const exitCode = await runPlan(workspace, plan, {
      ...pass,
      llc: flags.llc,
      cfi: !flags.noCfi,
      verifySplice: flags.verifySplice,
      warn: showWarnings,
      reviewAssembled: (name, object) => reviewAssembled(name, object, pass.conditionalBranches),
      finish: (report, outputs) => (reports.push(report), finish({ ...flags, report: undefined }, report, outputs)),
    });
    if (exitCode === Exit.fine && flags.report !== undefined) {
      const functions = reports.flatMap(({ files: [file], functions: each }) => each.map((fn) => ({ ...fn, file })));
      const merged = makeReport(
        'harden',
        reports.flatMap(({ files }) => files),
        functions,
        reports.flatMap(({ warnings }) => warnings),
      );
      writeOutputs([{ path: flags.report, data: formatJson({ ...merged, strategy: pass.strategy?.name }) }]);
    }
    return exitCode;
  });
}

function compilerCommand(name: 'cc' | 'c++'): Command<Flags> {
  return {
    usage: `${name} [CLANG-ARGUMENTS..]`,
    summary: `Compile and link as ${name === 'cc' ? 'clang' : 'clang++'} does, hardened`,
    options: {
      cc: {
        type: 'string',
        describe: 'The clang to run',
        defaultDescription: `$MIRFENCE_${name === 'cc' ? 'CC' : 'CXX'}, or clang`,
      },
      ...compileOptions,
    },
    dropIn: { valueOptions: /^(?:-o|-X\w+|-mllvm|-M[FTQ]|-[DIULlx])$/ },
    examples: [
      [`mirfence ${name} -O2 -g -c a.${name === 'cc' ? 'c' : 'cpp'}`, 'Make a hardened object'],
      ['make CC=mirfence-cc CXX=mirfence-c++', 'Harden an existing build'],
    ],
    run: (flags, rest) =>
      withWorkspace(flags, async (workspace) => {
        const { MIRFENCE_CC, MIRFENCE_CXX } = process.env;
        const clang = await findClang(
          workspace,
          flags.cc ?? ((name === 'c++' && MIRFENCE_CXX) || MIRFENCE_CC || undefined),
          flags.llc,
        );
        const args = [...(name === 'c++' ? ['--driver-mode=g++'] : []), ...(flags.verbose ? ['-v'] : []), ...rest];
        try {
          const plan = args.includes('-###') ? undefined : await planJobs(workspace, clang, args);
          if (plan && needsHardening(plan)) {
            await writeCompilationDatabase(workspace, plan, clang, args);
            return await runHardened(workspace, plan, flags);
          }
        } catch (error) {
          if (!(error instanceof DriverRejection)) throw error;
          writeError(error.diagnostics);
          return error.exitCode;
        }
        return (await workspace.run(clang, args, { inherit: true, quiet: true })).exitCode;
      }),
  };
}

export const ccCommand = compilerCommand('cc');
export const cxxCommand = compilerCommand('c++');
