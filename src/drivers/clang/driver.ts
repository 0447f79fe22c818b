// Runs the jobs that clang's driver planned, with each one that makes machine code replaced by a hardened one.
import { basename } from 'node:path';
import type { Report } from '../../pass/results.js';
import { checkTarget } from '../../pass/validate.js';
import { MirfenceError, type Warning } from '../../support/diagnostics.js';
import { readInput, writeError, type Output } from '../../support/files.js';
import { clangBackend, frontEndArguments, generatesCode } from './backend.js';
import { valueAfter } from '../../support/words.js';
import { type Job, type Plan } from './jobs.js';
import { checkVersion, findLlcForClang } from '../../splice/discover.js';
import { INLINE_ASM_HARDENING, splice, type SpliceOptions } from '../../splice/splice.js';
import { ToolFailure, type Workspace } from '../../support/workspace.js';

export interface DriverOptions extends SpliceOptions {
  readonly llc?: string;
  readonly cfi: boolean;
  readonly warn: (warnings: readonly Warning[]) => void;
  /** Says what is still open in the object made from an assembly source. */
  readonly reviewAssembled: (name: string, object: Buffer) => Promise<Report>;
  /** Writes a compile's outputs, unless its report rules that out, and gives the exit code. */
  readonly finish: (report: Report, outputs: Output[]) => number;
}

const isCompiler = ({ args }: Job): boolean => args[0] === '-cc1';
const isIntegratedAssembler = ({ args }: Job): boolean => args[0] === '-cc1as';
const isExternalAssembler = ({ program }: Job): boolean => /(?:^|-)as$/.test(basename(program));
const outputOf = ({ args }: Job): string => valueAfter(args, '-o') ?? '-';

/** Why the job's code would reach the program unhardened, if it would. */
function escapeRoute(job: Job, plan: Plan): string | undefined {
  const { args } = job;
  const has = (pattern: RegExp): boolean => args.some((argument) => pattern.test(argument));
  const consumed = plan.jobs.some((other) => isCompiler(other) && other.args.at(-1) === outputOf(job));
  const generated = plan.jobs.some((other) => generatesCode(other) && args.includes(outputOf(other)));
  if (isCompiler(job)) {
    const emitsIr = has(/^-emit-llvm(?:-bc)?$/);
    if (has(/^-flto(?:=|$)/) && (emitsIr || generatesCode(job)))
      return '-flto leaves code generation to the linker; build without it, or with -fno-lto';
    if (has(/^-fembed-bitcode(?!=off)/)) return '-fembed-bitcode stores IR that is compiled later; build without it';
    if (emitsIr && !consumed)
      return "-emit-llvm writes IR, not machine code; make IR with clang itself, and compile it with 'mirfence llc'";
    if (has(/^--?(?:stop|start)-(?:after|before)/))
      return 'the options that stop or start code generation early conflict with the splice';
    return undefined;
  }
  if (has(/^--?plugin-opt=(?:mcpu=|O\d|thinlto)/))
    return '-flto makes the linker generate code; link without it, or with -fno-lto';
  if (isExternalAssembler(job) && !generated)
    return "assembly sources are hardened by clang's integrated assembler; drop -fno-integrated-as";
  if (/gcc|g\+\+|flang/.test(basename(job.program)) && has(/^-(?:c|S|fc1)$/))
    return `clang hands this source to ${basename(job.program)}, which mirfence cannot harden`;
  return undefined;
}

/** Whether any job needs more than clang would do by itself. Throws if one cannot be hardened. */
export function needsHardening(plan: Plan): boolean {
  for (const job of plan.jobs) {
    const route = escapeRoute(job, plan);
    if (route !== undefined) throw new MirfenceError(`this would escape hardening: ${route}`);
  }
  // A precompiled header must have the same target features as its users.
  return plan.jobs.some(
    (job) =>
      generatesCode(job) ||
      isIntegratedAssembler(job) ||
      job.args.some((argument) => /^-emit-(?:pch|module)/.test(argument)),
  );
}

function withFeatures({ program, args: [mode, ...rest] }: Job, extra: readonly string[], cfi: boolean): Job {
  const isOurs = (index: number): boolean =>
    rest[index] === '-target-feature' && /^(?:\+lvi-load-hardening|-lvi-\w.*)$/.test(rest[index + 1]);
  const kept = rest.filter((_, index) => !isOurs(index) && !isOurs(index - 1));
  return { program, args: [mode, ...(cfi ? ['-target-feature', '+lvi-cfi'] : []), ...extra, ...kept] };
}

function writingTo({ args }: Job, output: string): string[] {
  return args.map((argument, index) => (args[index - 1] === '-o' ? output : argument));
}

async function compile(workspace: Workspace, plan: Plan, job: Job, options: DriverOptions): Promise<number> {
  const name = job.args.at(-1)!;
  const output = outputOf(job);
  const isFinal = output !== '-' && !output.startsWith(workspace.directory) && !output.startsWith('/dev/');
  const stem = (isFinal ? output : basename(name === '-' ? 'stdin' : name)).replace(/\.\w+$/, '');
  const llc = await findLlcForClang(workspace, options.llc, plan.clang);
  const bitcode = workspace.stage(stem, 'input.bc');
  const frontEnd = await workspace.run(job.program, frontEndArguments(job, bitcode), { inherit: true });
  if (frontEnd.exitCode !== 0) return frontEnd.exitCode;

  const dwoPath = valueAfter(job.args, '-split-dwarf-output');
  const dwo = dwoPath && workspace.stage(stem, 'output.dwo');
  const fileType = job.args.includes('-emit-obj') ? 'obj' : 'asm';
  try {
    const spliced = await splice(
      workspace,
      clangBackend(workspace, job, llc, { bitcode, dwo }),
      { name, stem, fileType },
      options,
    );
    writeError(spliced.diagnostics);
    return options.finish(spliced.report, [
      { path: output, data: spliced.output },
      ...(dwo ? [{ path: dwoPath, data: readInput(dwo) }] : []),
    ]);
  } catch (error) {
    if (!(error instanceof ToolFailure) || error.result.signal) throw error;
    // From bitcode, the back end's errors have no source positions. A run on the source has them.
    const rerun = name === '-' ? undefined : await workspace.run(job.program, writingTo(job, bitcode));
    if (!rerun || rerun.exitCode === 0) throw error;
    writeError(rerun.stderr);
    return rerun.exitCode;
  }
}

async function assemble(workspace: Workspace, job: Job, options: DriverOptions): Promise<number> {
  const hardening = withFeatures(
    job,
    ['-target-feature', '+lvi-load-hardening', '-mllvm', INLINE_ASM_HARDENING],
    options.cfi,
  );
  const object = workspace.scratch('assembled.o');
  const { exitCode } = await workspace.run(job.program, writingTo(hardening, object), { inherit: true });
  if (exitCode !== 0) return exitCode;
  const data = readInput(object);
  const name = valueAfter(job.args, '-main-file-name') ?? job.args.at(-1)!;
  return options.finish(await options.reviewAssembled(name, data), [{ path: outputOf(job), data }]);
}

async function runJob(workspace: Workspace, plan: Plan, job: Job, options: DriverOptions): Promise<number> {
  if (generatesCode(job)) return compile(workspace, plan, withFeatures(job, [], options.cfi), options);
  const isHardened = plan.jobs.some((other) => generatesCode(other) && outputOf(other) === job.args.at(-1));
  if (isIntegratedAssembler(job) && !isHardened) return assemble(workspace, job, options);
  const { program, args } = isCompiler(job) ? withFeatures(job, [], options.cfi) : job;
  const { exitCode } = await workspace.run(program, args, { inherit: true });
  if (exitCode !== 0 && !isCompiler(job) && !isIntegratedAssembler(job)) {
    writeError(
      `clang: error: ${isExternalAssembler(job) ? 'assembler' : 'linker'} command failed with exit code ${exitCode} (use -v to see invocation)\n`,
    );
  }
  return exitCode;
}

/** As in clang, a failed job stops only the jobs that need its output. */
export async function runPlan(workspace: Workspace, plan: Plan, options: DriverOptions): Promise<number> {
  const triple = plan.jobs.map(({ args }) => valueAfter(args, '-triple'));
  options.warn([
    ...checkVersion(plan.clang),
    ...[...new Set(triple)].flatMap((each) => checkTarget(each, plan.jobs[0].args.at(-1)!)),
  ]);
  const missing = new Set<string>();
  let exitCode = 0;
  for (const job of plan.jobs) {
    const result = job.args.some((argument) => missing.has(argument))
      ? exitCode
      : await runJob(workspace, plan, job, options);
    if (result !== 0) missing.add(outputOf(job));
    exitCode ||= result;
  }
  return exitCode;
}
