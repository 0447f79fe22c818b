// The assembler that does the reading for mirfence, and writes the object: GNU as or LLVM's.
import { readFileSync, renameSync } from 'node:fs';
import { basename } from 'node:path';
import { withoutPairs } from '../support/words.js';
import type { Completed, Workspace } from '../support/workspace.js';

/**
 * `probe`: for mirfence alone, so without the options that write other files, pad or check the code, or silence
 * warnings.
 */
export type Purpose = 'probe' | 'final';

export interface Assembler {
  /** For messages. */
  readonly program: string;
  readonly includeFolders: readonly string[];
  readonly startsInIntelSyntax?: boolean;
  /** Whether its final run pads instructions, and so lays them out otherwise than a probe does. */
  readonly pads?: boolean;
  /** One that starts faster, and may be tried first on text that a compiler wrote all of. */
  readonly quicker?: Assembler;
  /** Set where its arguments ask for a dependency file, which `run` does not write. */
  readonly dependencies?: { readonly path: string; list(source: string, path: string): Promise<Completed> };
  run(source: string, object: string, purpose: Purpose): Promise<Completed>;
}

/** The assemblers' own hardening, which mirfence's takes the place of. */
export const OWN_HARDENING =
  /^(?:-mlfence-(?:after-load|before-\w[-\w]*)=|--?x86-experimental-lvi-inline-asm-hardening)/;

const PADS = /^(?:-m(?:align-branch|branches-within)|--?x86-(?:align-branch|branches-within|pad-))/;

/** These write files, listings or debug information, or turn warnings into errors. */
const FINAL_ONLY =
  /^(?:-a[a-z]*(?:=.*)?$|--?g(?:dwarf|stabs|en-debug|$)|--statistics|--?(?:m?assembler-)?fatal-warnings|--?compress-debug|-v$|-debug-info-kind)/;
const FINAL_ONLY_PAIRS = ['-split-dwarf-output', '-as-secure-log-file'];

/** A probe's warnings are read: one may say that a value no longer fits. */
const SILENCES = /^(?:-Wa,)?(?:-[Ww]|--?(?:m?assembler-)?no-warn(?:=.*)?)$/;

const DEPENDENCY_OPTIONS = ['--MD', '-MD'];

function includeFoldersIn(args: readonly string[]): string[] {
  return args.flatMap((argument, index) =>
    argument === '-I' ? [args[index + 1]] : /^-I./.test(argument) ? [argument.replace(/^-I=?/, '')] : [],
  );
}

/** Leaves out the options that match, each with the -mllvm before it if it has one. */
export function without(args: readonly string[], pattern: RegExp): string[] {
  return args.filter((argument, index) => !pattern.test(argument === '-mllvm' ? args[index + 1] : argument));
}

/** `args` is its command line without the input and the output. It works for `as`, `clang -cc1as` and `llvm-mc`. */
export function commandAssembler(workspace: Workspace, program: string, args: readonly string[]): Assembler {
  const words = args.flatMap((argument) => /^(--?MD)=(.*)/s.exec(argument)?.slice(1) ?? argument);
  const dependencyFile = words.findLast((_, index) => DEPENDENCY_OPTIONS.includes(words[index - 1]));
  const final = without(withoutPairs(words, DEPENDENCY_OPTIONS), OWN_HARDENING);
  const probe = [FINAL_ONLY, PADS, SILENCES, /^-split-dwarf-file=/].reduce(
    without,
    withoutPairs(final, FINAL_ONLY_PAIRS),
  );
  const list = (source: string, path: string): Promise<Completed> =>
    workspace.succeed('listing dependencies', program, [...probe, '--MD', path, '-o', workspace.scratch('o'), source]);
  return {
    program,
    includeFolders: includeFoldersIn(args),
    startsInIntelSyntax: args.some((argument) => /^(?:-msyntax|--?x86-asm-syntax)=intel$/.test(argument)),
    pads: args.some((argument) => PADS.test(argument)),
    dependencies: dependencyFile === undefined ? undefined : { path: dependencyFile, list },
    run: (source, object, purpose) =>
      workspace.run(program, [...(purpose === 'final' ? final : probe), '-o', object, source]),
  };
}

/**
 * Starts the final run before its input is ready, since clang takes longer to start than to assemble a small file. A run
 * that has anything to say is made again, so that its messages name the file.
 */
export function startedEarly(workspace: Workspace, assembler: Assembler, args: readonly string[]): Assembler {
  const early = workspace.scratch('o');
  let feed: ((data: Buffer) => void) | undefined;
  const later = new Promise<Buffer>((resolve) => (feed = resolve));
  const running = workspace.run(assembler.program, [...args, '-o', early, '-'], { later }).catch(() => undefined);
  const run: Assembler['run'] = async (source, object, purpose) => {
    if (purpose === 'final' && feed) {
      feed(readFileSync(source));
      feed = undefined;
      const result = await running;
      if (result?.exitCode === 0 && result.stderr === '') {
        renameSync(early, object);
        return result;
      }
    }
    return assembler.run(source, object, purpose);
  };
  return { ...assembler, run };
}

/** What makes each kind of program write an x86-64 ELF object. */
export function standaloneArguments(program: string): string[] {
  const name = basename(program);
  if (name.includes('llvm-mc')) return ['-triple=x86_64-unknown-linux-gnu', '-filetype=obj'];
  return /(?:^|-)as$/.test(name) ? ['--64'] : ['-c', '-x', 'assembler'];
}
