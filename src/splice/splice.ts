// Compiles a module with mirfence spliced in after the last pass that moves code.
//
// Plain route: stop, harden, resume.
// Graft, where MIR loses something: also compile directly, resume only to learn where the fences land in the
// assembly, and carry them over.
import { hasDebugInfo, hasModuleAssembly } from '../mir/embedded-ir.js';
import type { MirModule } from '../mir/model.js';
import { printBytes } from '../mir/print.js';
import { readModule } from '../mir/read.js';
import { hardenModule, type PassOptions } from '../pass/harden-module.js';
import type { Report } from '../pass/results.js';
import { MirfenceError, SpliceMismatch, type Warning } from '../support/diagnostics.js';
import { readInput, readText, writeOutputs } from '../support/files.js';
import { graft, verifySplice } from './graft.js';
import { functionsThatDiffer, isWorthLightening, keepDebugInfoIn } from './light-ir.js';
import { findLoss, makeReadable } from './lossy.js';
import { repairModule, skipVerifier } from './repairs.js';
import { stripDebugInfo } from './strip-debug.js';
import { ToolFailure, type Completed, type Workspace } from '../support/workspace.js';

export const SPLICE_POINT = 'x86-lvi-ret';
export const INLINE_ASM_HARDENING = '-x86-experimental-lvi-inline-asm-hardening';

export type FileType = 'asm' | 'obj';

/** The runs of a code generator that the splice is made of. */
export interface Backend {
  /** With `ir`, these two compile that file in place of the input, and write nothing else. */
  stop(mir: string, ir?: string): Promise<Completed>;
  compileDirectly(assembly: string, ir?: string): Promise<Completed>;
  /** The input as textual IR, unless it is plainly small or known to have no debug information. */
  largeIr(): Promise<string | undefined>;
  resume(mir: string, output: string, fileType: FileType): Promise<Completed>;
  assemble(assembly: string, object: string, dwarfVersion: string | undefined): Promise<Completed>;
  /** Whether the graft is known to be needed before there is any MIR, so that both compiles can run at once. */
  readonly needsGraft: boolean;
  /** Whether LLVM's assembler hardens the text of inline assembly on resuming. */
  readonly hardensInlineAssembly: boolean;
}

export interface SpliceOptions extends PassOptions {
  readonly verifySplice?: boolean;
  /** Sees the MIR before it is hardened, again if the splice starts over. Returning false leaves it unhardened. */
  readonly inspect?: (module: MirModule) => boolean;
}

export interface SpliceJob {
  /** The input, for messages. */
  readonly name: string;
  /** Where --save-temps puts the stages. */
  readonly stem: string;
  readonly fileType: FileType;
}

export interface Spliced {
  readonly output: Uint8Array;
  readonly report: Report;
  /** What the tools printed. */
  readonly diagnostics: string;
}

/** The MIR is a temporary file, so its lines mean nothing to the user. */
function describeWarnings(report: Report, module: MirModule, backend: Backend, name: string): Warning[] {
  const warnings = [...report.warnings];
  if (hasModuleAssembly(module.preamble))
    warnings.push({
      code: 'inline-assembly',
      message: 'the module has top-level assembly, and gadgets inside its text are not seen',
    });
  return warnings
    .filter(({ code }) => code !== 'inline-assembly' || !backend.hardensInlineAssembly)
    .map((warning) => ({
      ...warning,
      message:
        warning.code === 'inline-assembly'
          ? `${warning.message}; LLVM's ${INLINE_ASM_HARDENING} covers them`
          : warning.message,
      location: { file: name },
    }));
}

/** Lets a run go on in the background. Its failure is reported where it is awaited. */
function started(run: Promise<Completed>): Promise<Completed> {
  run.catch(() => undefined);
  return run;
}

class Splice {
  private readonly stages: Readonly<
    Record<'stopped' | 'hardened' | 'direct' | 'resumed' | 'grafted' | 'object', string>
  >;
  private directRun: Promise<Completed> | undefined;

  constructor(
    private readonly workspace: Workspace,
    private readonly backend: Backend,
    private readonly job: SpliceJob,
    private readonly options: SpliceOptions,
  ) {
    const stage = (suffix: string): string => workspace.stage(job.stem, suffix);
    this.stages = {
      stopped: stage('stopped.mir'),
      hardened: stage('hardened.mir'),
      direct: stage('direct.s'),
      resumed: stage('resumed.s'),
      grafted: stage('grafted.s'),
      object: stage('output.o'),
    };
  }

  async run(): Promise<Spliced> {
    if (this.backend.needsGraft || this.options.verifySplice) void this.compileDirectly();
    try {
      const lightIr = await this.makeLightIr();
      if (lightIr !== undefined) return await this.spliceFrom(lightIr);
    } catch (error) {
      if (!(error instanceof SpliceMismatch || error instanceof ToolFailure)) throw error;
      // If the input itself does not compile, starting over cannot help.
      await this.directRun;
    }
    try {
      return await this.spliceFrom(undefined);
    } catch (error) {
      // Outside --verify-splice a mismatch is a failure to compile, not a finding.
      throw error instanceof SpliceMismatch && !this.options.verifySplice
        ? new MirfenceError(error.message, { file: this.job.name })
        : error;
    }
  }

  private compileDirectly(): Promise<Completed> {
    return (this.directRun ??= started(this.backend.compileDirectly(this.stages.direct)));
  }

  private async makeLightIr(): Promise<string | undefined> {
    const ir = await this.backend.largeIr();
    if (ir === undefined || !isWorthLightening(ir)) return undefined;
    const [path, probe] = [this.workspace.stage(this.job.stem, 'light.ll'), this.workspace.scratch('light.s')];
    const keepIn = (functions: ReadonlySet<string>): void =>
      writeOutputs([{ path, data: Buffer.from(keepDebugInfoIn(ir, functions), 'latin1') }]);
    void this.compileDirectly();
    keepIn(new Set());
    await this.backend.compileDirectly(probe, path);
    await this.compileDirectly();
    keepIn(functionsThatDiffer(readText(this.stages.direct), readText(probe)));
    return path;
  }

  private async spliceFrom(lightIr: string | undefined): Promise<Spliced> {
    const { backend, job, options, stages } = this;
    const stopRun = await backend.stop(stages.stopped, lightIr);
    const text = readText(stages.stopped);
    const hasDebug = hasDebugInfo(text);
    const knownToGraft = backend.needsGraft || lightIr !== undefined || hasDebug || text.includes('INLINEASM_BR');
    if (knownToGraft) void this.compileDirectly();
    const module = readModule(hasDebug ? stripDebugInfo(text) : text, `${job.name} (MIR)`);
    // A module without functions stops as IR alone.
    const grafting = knownToGraft || module.functions.length === 0 || findLoss(module) !== undefined;
    if (grafting) void this.compileDirectly();

    const harden = options.inspect?.(module) ?? true;
    const report = await hardenModule(harden ? module : { ...module, functions: [] }, options);
    if (grafting) makeReadable(module);
    else repairModule(module);
    module.functions.forEach(skipVerifier);
    writeOutputs([{ path: stages.hardened, data: printBytes(module) }]);
    return {
      ...(await (grafting ? this.graftFences(module) : this.resume(stopRun))),
      report: { ...report, files: [job.name], warnings: describeWarnings(report, module, backend, job.name) },
    };
  }

  private async resume(stopRun: Completed): Promise<Omit<Spliced, 'report'>> {
    const {
      backend,
      job: { fileType },
      stages: { hardened, direct, resumed, object },
    } = this;
    const output = fileType === 'obj' ? object : resumed;
    const resumeRun = await backend.resume(hardened, output, fileType);
    if (this.options.verifySplice) {
      await Promise.all([this.compileDirectly(), output === resumed || backend.resume(hardened, resumed, 'asm')]);
      verifySplice(readText(direct), readText(resumed));
    }
    return { output: readInput(output), diagnostics: stopRun.stderr + resumeRun.stderr.replace(stopRun.stderr, '') };
  }

  private async graftFences(module: MirModule): Promise<Omit<Spliced, 'report'>> {
    const {
      backend,
      job: { fileType },
      stages: { hardened, direct, resumed, grafted, object },
    } = this;
    const resumeRun = started(backend.resume(hardened, resumed, 'asm'));
    // The direct compile gives every error and warning that is about the user's code.
    const { stderr: diagnostics } = await this.compileDirectly();
    await resumeRun;
    const output = Buffer.from(graft(readText(direct), readText(resumed)), 'latin1');
    if (fileType === 'obj' || this.workspace.options.saveTemps) writeOutputs([{ path: grafted, data: output }]);
    if (fileType === 'asm') return { output, diagnostics };
    await backend.assemble(grafted, object, /!"Dwarf Version", i32 (\d+)/.exec(module.preamble)?.[1]);
    return { output: readInput(object), diagnostics };
  }
}

export function splice(
  workspace: Workspace,
  backend: Backend,
  job: SpliceJob,
  options: SpliceOptions,
): Promise<Spliced> {
  return new Splice(workspace, backend, job, options).run();
}
