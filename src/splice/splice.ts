// Compiles a module with mirfence spliced in after the last pass that moves code.
//
// Plain route: stop, harden, resume.
// Graft, where MIR loses something: also compile directly, resume only to learn where the fences land in the
// assembly, and carry them over.
import type { Assembler } from '../tools/assembler.js';
import { hasDebugInfo, hasModuleAssembly } from '../mir/embedded-ir.js';
import type { MirModule } from '../mir/model.js';
import { printBytes } from '../mir/print.js';
import { readModule } from '../mir/read.js';
import { hasInlineAssembly } from '../pass/caveats.js';
import { hardenModule, type PassOptions } from '../pass/harden-module.js';
import type { Report } from '../pass/results.js';
import { MirfenceError, SpliceMismatch } from '../support/diagnostics.js';
import { MAX_BINARY_BYTES, readInput, readText, writeOutputs } from '../support/files.js';
import { graft, verifySplice } from './graft.js';
import { functionsThatDiffer, isWorthLightening, keepDebugInfoIn } from './light-ir.js';
import { findLoss, hasUnresumableCode, hasUnresumableOption, makeReadable } from './lossy.js';
import { repairModule, skipVerifier } from './repairs.js';
import { repairReturns } from './returns.js';
import { stripDebugInfo } from './strip-debug.js';
import { ToolFailure, type Completed, type Workspace } from '../support/workspace.js';

export const SPLICE_POINT = 'x86-lvi-ret';

const HAS_ASSEMBLY = / asm (?:\w+ )*"/;

export type FileType = 'asm' | 'obj';

/** The runs of a code generator that the splice is made of. */
export interface Backend {
  /** With `ir`, these two compile that file in place of the input, and write nothing else. */
  stop(mir: string, ir?: string): Promise<Completed>;
  compileDirectly(assembly: string, ir?: string): Promise<Completed>;
  /** The input as textual IR, unless it is plainly small or known to have no debug information. */
  largeIr(): Promise<string | undefined>;
  resume(mir: string, output: string, fileType: FileType): Promise<Completed>;
  assembler(dwarfVersion: string | undefined): Assembler;
  /** The options that it is given, as llc spells them. */
  readonly llvmOptions: readonly string[];
  /** Whether the graft is known to be needed before there is any MIR, so that both compiles can run at once. */
  readonly needsGraft: boolean;
}

export interface SpliceOptions extends PassOptions {
  readonly verifySplice?: boolean;
  /**
   * Whether to give up on a large module whose MIR would take minutes, for its debug information, or would not spare it
   * being hardened as assembly too.
   */
  readonly avoidsSlowMir?: boolean;
  /** Whether a function with inline assembly is left alone, for its assembly to be hardened as a whole. */
  readonly defersInlineAssembly?: boolean;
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
  /** Only where llc wrote it itself. */
  readonly object?: Buffer;
  /** As a byte string. */
  assembly(): Promise<string>;
  /** What the tools printed. */
  readonly diagnostics: string;
  readonly report: Report;
  readonly module: MirModule;
  /** False if `inspect` said so. */
  readonly isHardened: boolean;
  readonly hasInlineAssembly: boolean;
}

type Generated = Pick<Spliced, 'object' | 'assembly' | 'diagnostics'>;

/** llc would not resume this module to the same code, or not in good time. */
export class NotResumable extends Error {
  /** `ir` is the module's, if it has been seen. */
  constructor(readonly ir: string) {
    super();
  }
}

/** Lets a run go on in the background. Its failure is reported where it is awaited. */
function started(run: Promise<Completed>): Promise<Completed> {
  run.catch(() => undefined);
  return run;
}

class Splice {
  private readonly stages: Readonly<Record<'stopped' | 'hardened' | 'direct' | 'resumed' | 'object', string>>;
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
      object: stage('output.o'),
    };
  }

  async run(): Promise<Spliced> {
    if (hasUnresumableOption(this.backend.llvmOptions)) throw new NotResumable('');
    const { avoidsSlowMir, verifySplice: verifies } = this.options;
    if ((this.backend.needsGraft || verifies) && !avoidsSlowMir) void this.compileDirectly();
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
    if (ir === undefined) return undefined;
    const isHeavy = isWorthLightening(ir);
    if (this.options.avoidsSlowMir && (isHeavy || HAS_ASSEMBLY.test(ir))) throw new NotResumable(ir);
    if (!isHeavy) return undefined;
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
    if (backend.needsGraft) void this.compileDirectly();
    const stopRun = await backend.stop(stages.stopped, lightIr);
    const text = readText(stages.stopped);
    if (hasUnresumableCode(text)) throw new NotResumable(text);
    const hasDebug = hasDebugInfo(text);
    const knownToGraft = backend.needsGraft || lightIr !== undefined || hasDebug || text.includes('INLINEASM_BR');
    if (knownToGraft) void this.compileDirectly();
    const module = readModule(hasDebug ? stripDebugInfo(text) : text, `${job.name} (MIR)`);
    // A module without functions stops as IR alone.
    const grafting = knownToGraft || module.functions.length === 0 || findLoss(module) !== undefined;
    if (grafting) void this.compileDirectly();

    const isHardened = options.inspect?.(module) ?? true;
    const opaque = new Set(module.functions.filter(hasInlineAssembly));
    const functions = module.functions.filter((fn) => isHardened && !(options.defersInlineAssembly && opaque.has(fn)));
    if (isHardened) repairReturns(module);
    const report = await hardenModule({ ...module, functions }, options);
    if (grafting) makeReadable(module);
    else repairModule(module);
    module.functions.forEach(skipVerifier);
    writeOutputs([{ path: stages.hardened, data: printBytes(module) }]);
    return {
      ...(await (grafting ? this.graftFences(report.summary.fencesInserted) : this.resume(stopRun))),
      report,
      module,
      isHardened,
      hasInlineAssembly: opaque.size > 0 || hasModuleAssembly(module.preamble),
    };
  }

  private async resume(stopRun: Completed): Promise<Generated> {
    const { backend, job, stages } = this;
    const isObject = job.fileType === 'obj';
    const run = backend.resume(stages.hardened, isObject ? stages.object : stages.resumed, job.fileType);
    let assemblyRun = isObject ? undefined : run;
    const assembly = async (): Promise<string> => {
      await (assemblyRun ??= backend.resume(stages.hardened, stages.resumed, 'asm'));
      return readText(stages.resumed);
    };
    const { stderr } = await run;
    if (this.options.verifySplice) {
      const [resumed] = await Promise.all([assembly(), this.compileDirectly()]);
      verifySplice(readText(stages.direct), resumed);
    }
    const object = isObject ? readInput(stages.object, MAX_BINARY_BYTES) : undefined;
    return { object, assembly, diagnostics: stopRun.stderr + stderr.replace(stopRun.stderr, '') };
  }

  private async graftFences(count: number): Promise<Generated> {
    const { hardened, direct, resumed } = this.stages;
    const resumeRun = started(this.backend.resume(hardened, resumed, 'asm'));
    // The direct compile gives every error and warning that is about the user's code.
    const { stderr: diagnostics } = await this.compileDirectly();
    await resumeRun;
    const text = graft(readText(direct), readText(resumed), count);
    return { assembly: async () => text, diagnostics };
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
