// Hardens assembly that no compiler's driver came with, so the preprocessor and the assembler are chosen here.
import { dependencyFile } from '../../assembly/dependency-file.js';
import { AssemblerRejection } from '../../assembly/assembler-runs.js';
import { hardenText } from '../../rewrite/harden-text.js';
import type { AssemblyOptions } from '../../assembly/unit/options.js';
import type { Report } from '../../pass/results.js';
import { MirfenceError } from '../../support/diagnostics.js';
import { stemOf, type Output } from '../../support/files.js';
import { which, whichVersion } from '../../support/programs.js';
import { decodeText, UTF8_BOM } from '../../support/text.js';
import type { Workspace } from '../../support/workspace.js';
import { commandAssembler, standaloneArguments } from '../../tools/assembler.js';
import { isPreprocessed, preprocess, unpreprocessed } from './preprocess.js';

export interface StandaloneInput {
  /** For messages. */
  readonly name: string;
  readonly content: string | Uint8Array;
  /** The file that it was read from, if any. */
  readonly path?: string;
  /** Where the result is to go, which names the kept stages and a dependency file's target. */
  readonly output?: string;
}

export interface StandaloneTools {
  readonly assembler?: string;
  readonly assemblerArguments?: readonly string[];
  readonly includeFolders?: readonly string[];
  readonly defines?: readonly string[];
  /** Given what the preprocessor and the assembler print. */
  readonly onDiagnostics: (text: string) => void;
}

export interface StandaloneResult {
  readonly assembly: Buffer;
  readonly report: Report;
  /** What the assembler's arguments ask for besides. */
  readonly sideFiles: readonly Output[];
}

/** Asked only of text that no assembler took. */
function isNasm(name: string, text: string): boolean {
  const directive =
    /^[ \t]*(?:%(?:define|macro|include|if\w*|assign)\b|\[?(?:section|segment|global|extern|bits|default)[ \t]+\S)/im;
  return /\.nasm$/.test(name) || directive.test(text);
}

/** Each takes some things that the other does not, so both are tried. */
function findAssemblers(chosen: string | undefined): string[] {
  const found =
    chosen === undefined ? [which('as'), whichVersion('llvm-mc') ?? whichVersion('clang')] : [which(chosen)];
  const programs = found.filter((program) => program !== undefined);
  if (programs.length > 0) return programs;
  throw new MirfenceError(
    `cannot find the program '${chosen ?? 'as'}'; install binutils or LLVM, or give an assembler's path with --as`,
  );
}

export async function hardenStandalone(
  workspace: Workspace,
  { name, content, path, output = '-' }: StandaloneInput,
  { assembler: chosen, assemblerArguments = [], includeFolders = [], defines = [], onDiagnostics }: StandaloneTools,
  options: Omit<AssemblyOptions, 'cfi'>,
): Promise<StandaloneResult> {
  const includes = includeFolders.flatMap((folder) => ['-I', folder]);
  let text = decodeText(content, name).replace(new RegExp(`^${UTF8_BOM}`), '');
  if (path !== undefined && isPreprocessed(path)) {
    const preprocessed = await preprocess(workspace, path, [...includes, ...defines.map((macro) => `-D${macro}`)]);
    onDiagnostics(preprocessed.diagnostics);
    text = preprocessed.text;
  }
  const input = { name, stem: stemOf(path ?? '-', output), text, isCompiled: false, wantsText: true };
  let rejection: unknown;
  for (const program of findAssemblers(chosen)) {
    const args = [...standaloneArguments(program), ...includes, ...assemblerArguments];
    const assembler = commandAssembler(workspace, program, args);
    try {
      const hardened = await hardenText(workspace, assembler, input, { ...options, cfi: true });
      const sideFiles = await dependencyFile(workspace, assembler, { text, source: path, target: output });
      onDiagnostics(hardened.diagnostics);
      const warnings = [...unpreprocessed(text, name), ...hardened.report.warnings];
      return { assembly: hardened.output, report: { ...hardened.report, warnings }, sideFiles };
    } catch (error) {
      if (!(error instanceof AssemblerRejection)) throw error;
      rejection ??= error;
    }
  }
  if (!isNasm(name, text)) throw rejection;
  const remedy = "assemble it with 'nasm -f elf64', and harden the object with 'mirfence rewrite'";
  throw new MirfenceError(`this seems to be NASM's syntax, which GNU as and LLVM do not read; ${remedy}`, {
    file: name,
  });
}
