// Runs the jobs that clang's or gcc's driver planned, with each one that makes machine code hardened.
import { existsSync } from 'node:fs';
import { commandAssembler, type Assembler } from '../assembly/assembler.js';
import { AssemblerRejection, hardenAssembly } from '../assembly/harden-assembly.js';
import { MAX_BINARY_BYTES, readInput, readText, stemOf, writeError, type Output } from '../support/files.js';
import { which } from '../support/programs.js';
import { valueAfter, withoutPairs, withValue } from '../support/words.js';
import { generatesCode, suitsLviCfi, withLviCfi } from './clang/arguments.js';
import { compileWithClang } from './clang/compile.js';
import { nameOf, outputOf, type Job, type Plan } from './plan.js';
import type { Session } from './session.js';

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

/** Where the source is that the user named, for a job on a temporary file. */
function sourceOf(job: Job, jobs: readonly Job[]): string {
  const input = job.args.at(-1)!;
  const producer = jobs.find((other) => other !== job && outputOf(other) === input);
  if (!producer) return input;
  if (producer.args[0] === '-cc1') return sourceOf(producer, jobs);
  const suffix = valueAfter(producer.args, '-dumpbase-ext') ?? '.S';
  const inputs = withoutPairs(producer.args, ['-dumpbase', '-dumpbase-ext', '-include', '-o']);
  return (
    inputs.find((argument) => argument.endsWith(suffix) && existsSync(argument)) ??
    (inputs.includes('-') ? '<stdin>' : input)
  );
}

class PlanRun {
  constructor(
    private readonly session: Session,
    private readonly plan: Plan,
  ) {}

  private async run({ program, args, env }: Job): Promise<number> {
    const { workspace, options } = this.session;
    // Every job gets the same features, since a precompiled header must have those of its users.
    const own = args[0] === '-cc1' ? withLviCfi(args, options.cfi && suitsLviCfi(args, this.plan.version)) : args;
    return (await workspace.run(program, own, { inherit: true, env })).exitCode;
  }

  private async harden(
    assembler: Assembler,
    input: { path: string; name: string; isCompiled: boolean; wantsText: boolean },
    output: string,
    sideFiles: () => Output[] = () => [],
  ): Promise<number> {
    const { workspace, options } = this.session;
    const stem = stemOf(input.name, output.startsWith(workspace.directory) ? '-' : output);
    const hardened = await hardenAssembly(
      workspace,
      assembler,
      { ...input, stem, text: readText(input.path), alwaysVerify: options.verifySplice },
      options,
    );
    writeError(hardened.diagnostics);
    return this.session.finish(hardened.report, [{ path: output, data: hardened.output }, ...sideFiles()]);
  }

  private async generate(job: Job): Promise<number> {
    const { session, plan } = this;
    const isAssembledLater = plan.jobs.some(
      (other) => roleOf(other) === 'assembler' && other.args.at(-1) === outputOf(job),
    );
    if (plan.family === 'clang' && !isAssembledLater) return compileWithClang(session, plan, job);
    if (isAssembledLater) return this.run(job);
    const path = session.workspace.scratch('s');
    const exitCode = await this.run({ ...job, args: withValue(job.args, '-o', path) });
    if (exitCode !== 0) return exitCode;
    const name = sourceOf({ program: 'as', args: [outputOf(job)] }, plan.jobs);
    const assembler = commandAssembler(session.workspace, which('as') ?? 'as', ['--64']);
    return this.harden(assembler, { path, name, isCompiled: true, wantsText: true }, outputOf(job));
  }

  private assemble(job: Job): Promise<number> {
    const { workspace } = this.session;
    const { jobs } = this.plan;
    // Without a file, as reads standard input.
    const hasInput = job.args.at(-2) !== '-o';
    const path = hasInput ? job.args.at(-1)! : '-';
    const dwoPath = valueAfter(job.args, '-split-dwarf-output');
    const dwo = workspace.scratch('dwo');
    const args = withValue(
      withoutPairs(hasInput ? job.args.slice(0, -1) : job.args, ['-o']),
      '-split-dwarf-output',
      dwo,
    );
    const isCompiled = jobs.some((other) => roleOf(other) === 'generator' && outputOf(other) === path);
    const input = { path, name: path === '-' ? '<stdin>' : sourceOf(job, jobs), isCompiled, wantsText: false };
    const sideFiles = (): Output[] =>
      dwoPath === undefined ? [] : [{ path: dwoPath, data: readInput(dwo, MAX_BINARY_BYTES) }];
    return this.harden(commandAssembler(workspace, job.program, args), input, outputOf(job), sideFiles);
  }

  private async runJob(job: Job): Promise<number> {
    try {
      switch (roleOf(job)) {
        case 'generator':
          return await this.generate(job);
        case 'assembler':
          return await this.assemble(job);
        case 'linker':
          return await (await import('./link/link.js')).link(this.session, job, this.plan);
        default:
          return await this.run(job);
      }
    } catch (error) {
      if (!(error instanceof AssemblerRejection) || error.result.signal) throw error;
      writeError(error.result.stderr);
      return error.result.exitCode;
    }
  }

  /** As in the drivers, a failed job stops only the jobs that need its output. */
  async all(): Promise<number> {
    const missing = new Set<string>();
    let exitCode = 0;
    for (const job of this.plan.jobs) {
      const result = job.args.some((argument) => missing.has(argument)) ? exitCode : await this.runJob(job);
      if (result !== 0 && outputOf(job) !== '-') missing.add(outputOf(job));
      exitCode ||= result;
    }
    return exitCode;
  }
}

export function runPlan(session: Session, plan: Plan): Promise<number> {
  return new PlanRun(session, plan).all();
}
