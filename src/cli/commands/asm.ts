// mirfence asm: assembly to hardened assembly.
import { AssemblerRejection, hardenAssembly, type Hardened } from '../../assembly/harden-assembly.js';
import { commandAssembler, standaloneArguments } from '../../tools/assembler.js';
import { dependencyFile } from '../../assembly/dependency-file.js';
import { MirfenceError, type Warning } from '../../support/diagnostics.js';
import {
  displayName,
  readInput,
  readText,
  refuseOverwrite,
  stemOf,
  writeError,
  type Output,
} from '../../support/files.js';
import { which, whichVersion } from '../../support/programs.js';
import { countLines, decodeText, UTF8_BOM } from '../../support/text.js';
import { withWorkspace, type Workspace } from '../../support/workspace.js';
import type { Command } from '../options/command.js';
import { showTask } from '../../report/terminal.js';
import {
  checkReportPath,
  finish,
  hardenOptions,
  stageOptions,
  withPass,
  type HardenFlags,
  type ToolchainFlags,
} from '../options/options.js';

interface Flags extends HardenFlags, ToolchainFlags {
  readonly output: string;
  readonly as?: string;
  readonly include?: string[];
  readonly define?: string[];
  readonly '--'?: string[];
}

const NEEDS_PREPROCESSING = /^#(?:include|define|if|ifn?def)\b/m;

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

async function preprocess(workspace: Workspace, path: string, options: readonly string[]): Promise<string> {
  const compiler = which('cc') ?? which('gcc') ?? whichVersion('clang');
  if (compiler === undefined)
    throw new MirfenceError('a .S file needs a C preprocessor; install gcc or clang', { file: path });
  const output = workspace.scratch('s');
  const input = path.startsWith('-') ? `./${path}` : path;
  writeError(
    (await workspace.succeed(`preprocessing ${path}`, compiler, ['-E', ...options, input, '-o', output])).stderr,
  );
  return readText(output);
}

function unpreprocessed(text: string, file: string): Warning[] {
  const found = NEEDS_PREPROCESSING.exec(text);
  const message = 'this is read as a comment; if it is for the C preprocessor, run that first or name the file .S';
  return found
    ? [{ code: 'not-preprocessed', message, location: { file, line: 1 + countLines(text.slice(0, found.index)) } }]
    : [];
}

export const asmCommand: Command<Flags> = {
  usage: 'asm [FILE] [-- ASSEMBLER-ARGUMENTS..]',
  summary: 'Insert fences into assembly, and rewrite what no fence can protect',
  options: {
    output: { type: 'string', alias: 'o', default: '-', describe: 'Where to write the assembly' },
    as: { type: 'string', describe: 'The assembler that reads it', defaultDescription: 'as, then llvm-mc' },
    include: { type: 'string', array: true, nargs: 1, alias: 'I', describe: 'A folder to search for included files' },
    define: {
      type: 'string',
      array: true,
      nargs: 1,
      alias: 'D',
      describe: 'A macro for the preprocessor, which a .S file goes through',
    },
    ...hardenOptions,
    ...stageOptions,
  },
  examples: [
    ['mirfence asm --strict sha256.s -o sha256.hardened.s', 'Harden hand-written or generated assembly'],
    ['perl aesni-x86_64.pl elf | mirfence asm --stats > aesni.s', 'In a pipeline'],
  ],
  run: (flags, [path = '-']) =>
    withWorkspace({ ...flags, onTask: showTask }, async (workspace) => {
      checkReportPath(flags, path, flags.output);
      const name = displayName(path);
      const includes = (flags.include ?? []).flatMap((folder) => ['-I', folder]);
      let text = decodeText(readInput(path), name).replace(new RegExp(`^${UTF8_BOM}`), '');
      if (/\.(?:S|sx)$/.test(path)) {
        refuseOverwrite(flags.output, 'preprocessed output', path, 'input');
        text = await preprocess(workspace, path, [...includes, ...(flags.define ?? []).map((macro) => `-D${macro}`)]);
      }
      const input = { name, stem: stemOf(path, flags.output), text, isCompiled: false, wantsText: true };
      const assembled = { text, source: path === '-' ? undefined : path, target: flags.output };
      const sideFiles: Output[] = [];
      const { output, report, diagnostics } = await withPass(flags, async (pass): Promise<Hardened> => {
        let rejection: unknown;
        for (const program of findAssemblers(flags.as)) {
          const assembler = commandAssembler(workspace, program, [
            ...standaloneArguments(program),
            ...includes,
            ...(flags['--'] ?? []).map(String),
          ]);
          try {
            const hardened = await hardenAssembly(workspace, assembler, input, { ...pass, cfi: true });
            sideFiles.push(...(await dependencyFile(workspace, assembler, assembled)));
            return hardened;
          } catch (error) {
            if (!(error instanceof AssemblerRejection)) throw error;
            rejection ??= error;
          }
        }
        throw rejection;
      });
      writeError(diagnostics);
      return finish(flags, { ...report, warnings: [...unpreprocessed(text, name), ...report.warnings] }, [
        { path: flags.output, data: output },
        ...sideFiles,
      ]);
    }),
};
