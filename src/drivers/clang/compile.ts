// Runs a compile job of clang once, to assembly, and hardens that.
import { copyFileSync, existsSync, writeFileSync } from 'node:fs';
import { hardenAssembly } from '../../assembly/harden-assembly.js';
import { readElf, readSymbols } from '../../elf/elf.js';
import { warmUp } from '../../machine/decode.js';
import {
  MAX_BINARY_BYTES,
  readInput,
  readText,
  stemOf,
  writeError,
  writeOutputs,
  type Output,
} from '../../support/files.js';
import { valueAfter } from '../../support/words.js';
import type { Completed } from '../../support/workspace.js';
import { refuseReservedNames } from '../../tools/intel-syntax.js';
import { outputOf, type Job, type Plan } from '../../tools/compiler-plan.js';
import type { Session } from '../session/session.js';
import { assemblerFor, fromIr, retarget, withLviCfi, withoutInlineComments } from './arguments.js';

const INTEL_SYNTAX = /^--?x86-asm-syntax=intel$/;

export class ClangCompile {
  private readonly stem: string;
  private readonly wantsObject: boolean;
  private readonly dwo: string | undefined;
  private readonly assembly: string;
  /** Standard input, kept in case the job must run again. */
  private readonly stdin: string | undefined;

  /** `name` is the source, which a tuned job no longer reads. A later job that assembles the output also hardens it. */
  constructor(
    private readonly session: Session,
    private readonly plan: Plan,
    private readonly job: Job,
    private readonly name: string,
    private readonly isAssembledLater: boolean,
  ) {
    const { workspace } = session;
    const output = outputOf(job);
    this.stem = stemOf(this.name, output.startsWith(workspace.directory) ? '-' : output);
    this.wantsObject = job.args.includes('-emit-obj');
    this.dwo = valueAfter(job.args, '-split-dwarf-output') && workspace.stage(this.stem, 'output.dwo');
    this.assembly = workspace.stage(this.stem, 'direct.s');
    this.stdin = job.args.at(-1) === '-' ? workspace.scratch('stdin') : undefined;
    if (this.stdin) writeFileSync(this.stdin, readInput('-'));
  }

  private runCompiler(args: readonly string[], action: readonly string[], output: string): Promise<Completed> {
    return this.session.workspace.timed(`compiling ${this.name}`, this.job.program, retarget(args, action, output), {
      stdin: this.stdin,
    });
  }

  /** The text keeps the comments of its inline assembly, unless some of them read as markers. */
  private async generateText(args: readonly string[]): Promise<Completed> {
    const markersIn = (path: string): number => readText(path).match(/#(?:NO_)?APP/g)?.length ?? 0;
    const result = await this.runCompiler(args, ['-S'], this.assembly);
    if (result.exitCode !== 0 || markersIn(this.assembly) <= 2) return result;
    const bare = this.session.workspace.scratch('s');
    const { exitCode } = await this.runCompiler(withoutInlineComments(args), ['-S'], bare);
    if (exitCode === 0 && markersIn(bare) < markersIn(this.assembly)) copyFileSync(bare, this.assembly);
    return result;
  }

  /**
   * Only the code generator knows whether a call has an argument in the register that lvi-cfi's thunk needs. The feature
   * is then taken out of the IR, since a precompiled header or an earlier job may have put it there.
   */
  private async generate(): Promise<Completed> {
    const args = withLviCfi(this.job.args, this.session.options.cfi);
    const result = await this.generateWith(args);
    if (result.exitCode === 0 || !result.stderr.includes('incompatible with retpoline')) return result;
    const path = this.session.workspace.scratch('ll');
    const frontEnd = await this.runCompiler(args, ['-emit-llvm'], path);
    if (frontEnd.exitCode !== 0) return result;
    writeFileSync(path, readText(path).replace(/(?<=^attributes #.*)\+lvi-cfi/gm, '-lvi-cfi'), 'latin1');
    const backEnd = await this.generateWith(fromIr(withLviCfi(args, false), path));
    return { ...backEnd, stderr: frontEnd.stderr + backEnd.stderr };
  }

  private async generateWith(args: readonly string[]): Promise<Completed> {
    const { session, assembly } = this;
    if (this.isAssembledLater) return this.runCompiler(withoutInlineComments(args), ['-S'], outputOf(this.job));
    if (!this.wantsObject) return this.generateText(args);
    // Inline assembly is told from the compiler's by comments.
    const verbose = withoutInlineComments(args.filter((argument) => argument !== '-fno-verbose-asm'));
    if (!args.some((argument) => INTEL_SYNTAX.test(argument))) return this.runCompiler(verbose, ['-S'], assembly);

    const inAtt = await this.runCompiler(
      verbose.map((argument) => argument.replace(INTEL_SYNTAX, '-x86-asm-syntax=att')),
      ['-S'],
      assembly,
    );
    if (inAtt.exitCode === 0 && !readText(assembly).includes('file scope inline assembly')) return inAtt;
    const object = session.workspace.scratch('o');
    const direct = await this.runCompiler(args, ['-emit-obj'], object);
    if (direct.exitCode !== 0) return direct;
    const elf = readElf(readInput(object, MAX_BINARY_BYTES));
    refuseReservedNames(
      elf.sections.flatMap((_, index) => readSymbols(elf, index).map(({ name }) => name)),
      this.name,
    );
    return this.runCompiler(verbose, ['-S'], assembly);
  }

  private sideFiles(): Output[] {
    const dwo = this.dwo
      ? [{ path: valueAfter(this.job.args, '-split-dwarf-output')!, data: readInput(this.dwo, MAX_BINARY_BYTES) }]
      : [];
    // Until clang 17 the compile job named its trace for its output.
    const trace = this.assembly.replace(/\.s$/, '.json');
    return existsSync(trace) ? [...dwo, { path: `${this.stem}.json`, data: readInput(trace) }] : dwo;
  }

  async run(): Promise<number> {
    const generating = this.generate();
    const { workspace, options } = this.session;
    // An assembler that is never fed waits until the command ends, so only a command of one job starts it early.
    const assembler = assemblerFor(
      workspace,
      this.job,
      this.dwo,
      this.plan.jobs.length === 1 && !workspace.options.verbose,
    );
    warmUp(options);
    const { exitCode, stdout, stderr } = await generating;
    const printed = stdout === '' ? [] : [{ path: '-', data: stdout }];
    writeError(workspace.withoutPaths(stderr));
    if (this.isAssembledLater) writeOutputs(printed);
    if (exitCode !== 0 || this.isAssembledLater) return exitCode;
    const input = {
      name: this.name,
      stem: this.stem,
      text: readText(this.assembly),
      isCompiled: true,
      wantsText: !this.wantsObject,
      alwaysVerify: options.verifySplice,
      llvmVersion: this.plan.version,
    };
    // The compiler has given the assembler's warnings already.
    const { output, report } = await hardenAssembly(workspace, assembler, input, options);
    return this.session.finish(report, [...printed, { path: outputOf(this.job), data: output }, ...this.sideFiles()]);
  }
}
