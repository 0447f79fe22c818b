// Runs the jobs that clang's or gcc's driver planned, with each one that makes machine code hardened.
import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import { commandAssembler, type Assembler } from '../../tools/assembler.js';
import { dependencyFile } from '../../assembly/dependency-file.js';
import { AssemblerRejection, hardenAssembly, type AssemblyInput } from '../../assembly/harden-assembly.js';
import { MAX_BINARY_BYTES, readInput, readText, stemOf, writeError, type Output } from '../../support/files.js';
import { which } from '../../support/programs.js';
import { valueAfter, withoutPairs, withValue } from '../../support/words.js';
import { generatesCode, withLviCfi } from '../clang/arguments.js';
import { ClangCompile } from '../clang/compile.js';
import { nameOf, outputOf, type Job, type Plan } from '../../tools/compiler-plan.js';
import type { Session } from '../session/session.js';

export type Role = 'generator' | 'assembler' | 'linker' | 'other';

/** gcc's compilers proper, and what stops them short of code. */
const GCC_COMPILER = /^(?:cc1\w*|f951|lto1|d21|go1|gnat1|crab1)$/;
const GCC_NO_CODE = /^(?:-E|-fsyntax-only|--output-pch.*|--(?:target-)?help.*|--version)$/;

export function roleOf(job: Job): Role {
  const name = nameOf(job);
  if (job.args[0] === '-cc1') return generatesCode(job) ? 'generator' : 'other';
  if (GCC_COMPILER.test(name)) return job.args.some((argument) => GCC_NO_CODE.test(argument)) ? 'other' : 'generator';
  if (valueAfter(job.args, '-o') === undefined && name !== 'collect2') return 'other';
  if (job.args[0] === '-cc1as' || /(?:^|-)as$/.test(name)) return 'assembler';
  return /objcopy|clang-/.test(name) && !job.args.includes('--eh-frame-hdr') ? 'other' : 'linker';
}

const TAKES_VALUE = ['-o', '-I', '--defsym', '--MD', '-MD', '--debug-prefix-map'];

/** Where an assembler job's input is among its arguments; -1 if it reads standard input. */
function inputIndex({ args }: Job): number {
  return args.findLastIndex((argument, index) => !/^-./.test(argument) && !TAKES_VALUE.includes(args[index - 1]));
}

/** The job that writes this one's input. gcc uses one temporary file for all its sources. */
function producerOf(job: Job, jobs: readonly Job[]): Job | undefined {
  return jobs
    .slice(0, jobs.indexOf(job))
    .findLast((other) => outputOf(other) !== '-' && withoutPairs(job.args, ['-o']).includes(outputOf(other)));
}

/** The source that the user named, for a job that may be on a temporary file. */
function sourceOf(job: Job, jobs: readonly Job[]): string {
  const producer = producerOf(job, jobs);
  if (producer) return sourceOf(producer, jobs);
  const suffix = valueAfter(job.args, '-dumpbase-ext') ?? '.S';
  const words = withoutPairs(job.args, ['-dumpbase', '-dumpbase-ext', '-include', '-o']);
  const source = GCC_COMPILER.test(nameOf(job))
    ? words.find((word) => word.endsWith(suffix) && existsSync(word))
    : job.args[inputIndex(job)];
  return source === undefined || source === '-' ? '<stdin>' : source;
}

class PlanRun {
  constructor(
    private readonly session: Session,
    private readonly plan: Plan,
  ) {}

  /** Every job gets the same features, since a precompiled header must have those of its users. */
  private argumentsOf(job: Job): readonly string[] {
    const { args } = job;
    const { cfi } = this.session.options;
    if (args[0] === '-cc1') return withLviCfi(args, cfi);
    // gcc then leaves no branch through memory, whose rewrite would need a register that only gcc knows to be free.
    const isForX86 = GCC_COMPILER.test(nameOf(job)) && /^(?:x86_64|amd64)/.test(this.plan.target ?? '');
    return cfi && isForX86 ? [...args, '-mindirect-branch-register'] : args;
  }

  private async run(job: Job): Promise<number> {
    const { program, env } = job;
    return (await this.session.workspace.run(program, this.argumentsOf(job), { inherit: true, env })).exitCode;
  }

  private async harden(
    assembler: Assembler,
    input: Omit<AssemblyInput, 'stem' | 'text'> & { path: string },
    output: string,
    sideFiles: () => Output[] = () => [],
  ): Promise<number> {
    const { workspace, options } = this.session;
    const stem = stemOf(input.name, output.startsWith(workspace.directory) ? '-' : output);
    const text = readText(input.path);
    const hardened = await hardenAssembly(
      workspace,
      assembler,
      { ...input, stem, text, alwaysVerify: options.verifySplice },
      options,
    );
    writeError(hardened.diagnostics);
    const source = input.name === '<stdin>' ? undefined : input.name;
    const dependencies = await dependencyFile(workspace, assembler, { text, source, target: output });
    return this.session.finish(hardened.report, [
      { path: output, data: hardened.output },
      ...dependencies,
      ...sideFiles(),
    ]);
  }

  private async generate(job: Job): Promise<number> {
    const { session, plan } = this;
    const isAssembledLater = plan.jobs.some(
      (other) => roleOf(other) === 'assembler' && producerOf(other, plan.jobs) === job,
    );
    const isTuned = session.options.tune !== undefined;
    if (plan.family === 'clang') {
      const backEnd = isTuned ? await (await import('../clang/tune.js')).tuneJob(session, plan, job) : job;
      if (typeof backEnd === 'number') return backEnd;
      return new ClangCompile(session, plan, backEnd, job.args.at(-1)!, isAssembledLater).run();
    }
    if (isTuned)
      session.warn([
        { code: 'not-tuned', message: "--tune steers LLVM's optimiser, and gains next to nothing with gcc" },
      ]);
    if (isAssembledLater) return this.run(job);
    const path = session.workspace.scratch('s');
    const exitCode = await this.run({ ...job, args: withValue(job.args, '-o', path) });
    if (exitCode !== 0) return exitCode;
    const name = sourceOf(job, plan.jobs);
    const assembler = commandAssembler(session.workspace, which('as') ?? 'as', ['--64']);
    return this.harden(assembler, { path, name, isCompiled: true, wantsText: true }, outputOf(job));
  }

  private assemble(job: Job): Promise<number> {
    const { workspace } = this.session;
    const { jobs } = this.plan;
    const path = job.args[inputIndex(job)] ?? '-';
    const dwoPath = valueAfter(job.args, '-split-dwarf-output');
    const dwo = workspace.scratch('dwo');
    const args = withValue(
      withoutPairs(
        job.args.filter((_, index) => index !== inputIndex(job)),
        ['-o'],
      ),
      '-split-dwarf-output',
      dwo,
    );
    const producer = producerOf(job, jobs);
    const isCompiled = producer !== undefined && roleOf(producer) === 'generator';
    const llvmVersion = isCompiled && this.plan.family === 'clang' ? this.plan.version : undefined;
    const input = { path, name: sourceOf(job, jobs), isCompiled, llvmVersion, wantsText: false };
    const sideFiles = (): Output[] =>
      dwoPath === undefined ? [] : [{ path: dwoPath, data: readInput(dwo, MAX_BINARY_BYTES) }];
    return this.harden(commandAssembler(workspace, job.program, args), input, outputOf(job), sideFiles);
  }

  private async link(job: Job): Promise<number> {
    const { jobs, family, driver } = this.plan;
    const names = new Map(
      jobs.filter((other) => other !== job).map((other) => [outputOf(other), sourceOf(other, jobs)]),
    );
    const explainFailure = (exitCode: number): string =>
      family === 'clang'
        ? `${basename(driver)}: error: linker command failed with exit code ${exitCode} (use -v to see invocation)\n`
        : '';
    return (await import('../link/link.js')).link(this.session, job, { names, explainFailure });
  }

  private async runJob(job: Job): Promise<number> {
    try {
      switch (roleOf(job)) {
        case 'generator':
          return await this.generate(job);
        case 'assembler':
          return await this.assemble(job);
        case 'linker':
          return await this.link(job);
        default:
          return await this.run(job);
      }
    } catch (error) {
      if (!(error instanceof AssemblerRejection) || error.result.signal) throw error;
      writeError(this.session.workspace.withoutPaths(error.result.stderr));
      return error.result.exitCode;
    }
  }

  /** As in the drivers, a failed job stops only the jobs that need its output. */
  async all(): Promise<number> {
    const missing = new Set<string>();
    let exitCode = 0;
    for (const job of this.plan.jobs) {
      const result = withoutPairs(job.args, ['-o']).some((argument) => missing.has(argument))
        ? exitCode
        : await this.runJob(job);
      if (result !== 0 && outputOf(job) !== '-') missing.add(outputOf(job));
      else missing.delete(outputOf(job));
      exitCode ||= result;
    }
    return exitCode;
  }
}

export function runPlan(session: Session, plan: Plan): Promise<number> {
  return new PlanRun(session, plan).all();
}
