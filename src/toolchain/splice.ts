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
import { MirfenceError, type Warning } from '../support/diagnostics.js';
import { readInput, writeOutputs } from '../support/files.js';
import { graft, verifySplice } from './graft.js';
import { findLoss, makeReadable } from './lossy.js';
import { repairModule, skipVerifier } from './repairs.js';
import { stripDebugInfo } from './strip-debug.js';
import type { Completed, Workspace } from './workspace.js';

export const SPLICE_POINT = 'x86-lvi-ret';
export const INLINE_ASM_HARDENING = '-x86-experimental-lvi-inline-asm-hardening';

export type FileType = 'asm' | 'obj';

/** The runs of a code generator that the splice is made of. */
export interface Backend {
  stop(mir: string): Promise<Completed>;
  compileDirectly(assembly: string): Promise<Completed>;
  resume(mir: string, output: string, fileType: FileType): Promise<Completed>;
  assemble(assembly: string, object: string, dwarfVersion: string | undefined): Promise<Completed>;
  /** Whether the graft is known to be needed before there is any MIR, so that both compiles can run at once. */
  readonly needsGraft: boolean;
  /** Whether LLVM's assembler hardens the text of inline assembly on resuming. */
  readonly hardensInlineAssembly: boolean;
}

export interface SpliceOptions extends PassOptions {
  readonly verifySplice?: boolean;
  /** Sees the MIR before it is hardened. Returning false leaves it unhardened. */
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

const readText = (path: string): string => readInput(path).toString('latin1');

/** The MIR is a temporary file, so its lines mean nothing to the user. */
function describeWarnings(report: Report, module: MirModule, backend: Backend, name: string): Warning[] {
  const warnings = [...report.warnings];
  if (hasModuleAssembly(module.preamble)) warnings.push({ code: 'inline-assembly', message: 'the module has top-level assembly, and gadgets inside its text are not seen' });
  return warnings.filter(({ code }) => code !== 'inline-assembly' || !backend.hardensInlineAssembly).map((warning) => ({
    ...warning,
    message: warning.code === 'inline-assembly' ? `${warning.message}; LLVM's ${INLINE_ASM_HARDENING} covers them` : warning.message,
    location: { file: name },
  }));
}

export async function splice(workspace: Workspace, backend: Backend, job: SpliceJob, options: SpliceOptions): Promise<Spliced> {
  const [stopped, hardened, direct, resumed, grafted, object] = ['stopped.mir', 'hardened.mir', 'direct.s', 'resumed.s', 'grafted.s', 'output.o']
    .map((suffix) => workspace.stage(job.stem, suffix));
  let directRun: Promise<Completed> | undefined;
  const compileDirectly = (): Promise<Completed> => {
    directRun ??= backend.compileDirectly(direct);
    directRun.catch(() => undefined); // Reported where it is awaited.
    return directRun;
  };

  if (backend.needsGraft || options.verifySplice) void compileDirectly();
  const stopRun = await backend.stop(stopped);
  const text = readText(stopped);
  const hasDebug = hasDebugInfo(text);
  if (hasDebug) void compileDirectly();
  // A module without functions stops as IR alone, or as nothing at all.
  const module = readModule(hasDebug ? stripDebugInfo(text) : text, `${job.name} (MIR)`);
  const hasAsmGoto = text.includes('INLINEASM_BR');
  const grafting = backend.needsGraft || hasDebug || hasAsmGoto || module.functions.length === 0 || findLoss(module) !== undefined;
  if (grafting) void compileDirectly();

  const harden = options.inspect?.(module) ?? true;
  const passReport = await hardenModule(harden ? module : { ...module, functions: [] }, options);
  const report: Report = { ...passReport, files: [job.name], warnings: describeWarnings(passReport, module, backend, job.name) };
  if (grafting) makeReadable(module);
  else repairModule(module);
  module.functions.forEach(skipVerifier);
  writeOutputs([{ path: hardened, data: printBytes(module) }]);

  if (!grafting) {
    const output = job.fileType === 'obj' ? object : resumed;
    const resumeRun = await backend.resume(hardened, output, job.fileType);
    if (options.verifySplice) {
      await Promise.all([compileDirectly(), output === resumed || backend.resume(hardened, resumed, 'asm')]);
      verifySplice(readText(direct), readText(resumed));
    }
    return { output: readInput(output), report, diagnostics: stopRun.stderr + resumeRun.stderr.replace(stopRun.stderr, '') };
  }

  // The direct compile's errors come first: they are about the user's input.
  const resumeRun = backend.resume(hardened, resumed, 'asm');
  resumeRun.catch(() => undefined);
  const { stderr } = await compileDirectly();
  await resumeRun;
  let assembly: string;
  try {
    assembly = graft(readText(direct), readText(resumed));
  } catch (error) {
    // Outside --verify-splice this is a failure to compile, not a finding.
    throw error instanceof MirfenceError && !options.verifySplice ? new MirfenceError(error.message, { file: job.name }) : error;
  }
  const output = Buffer.from(assembly, 'latin1');
  if (job.fileType === 'obj' || workspace.options.saveTemps) writeOutputs([{ path: grafted, data: output }]);
  if (job.fileType === 'asm') return { output, report, diagnostics: stderr };
  // The direct compile has already given every warning that is about the user's code.
  await backend.assemble(grafted, object, /!"Dwarf Version", i32 (\d+)/.exec(module.preamble)?.[1]);
  return { output: readInput(object), report, diagnostics: stderr };
}
