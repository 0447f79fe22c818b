// The assembler that does the reading for mirfence, and writes the object: GNU as or LLVM's.
import { readFileSync, renameSync } from 'node:fs';
import { basename } from 'node:path';
import { withoutPairs } from '../support/words.js';
import type { Completed, Workspace } from '../support/workspace.js';

/** `probe`: for mirfence alone, so without the options that write other files, or pad or check the code. */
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
  run(source: string, object: string, purpose: Purpose): Promise<Completed>;
}

/** The assemblers' own hardening, which mirfence's takes the place of. */
export const OWN_HARDENING =
  /^(?:-mlfence-(?:after-load|before-\w[-\w]*)=|--?x86-experimental-lvi-inline-asm-hardening)/;

const PADS = /^(?:-m(?:align-branch|branches-within)|--?x86-(?:align-branch|branches-within|pad-))/;

/** These write files, listings or debug information, or turn warnings into errors. */
const FINAL_ONLY =
  /^(?:-a[a-z]*(?:=.*)?$|--?g(?:dwarf|stabs|en-debug|$)|--statistics|--?(?:m?assembler-)?fatal-warnings|--?compress-debug|-v$|-debug-info-kind)/;
const FINAL_ONLY_PAIRS = ['--MD', '-MD', '-split-dwarf-output', '-as-secure-log-file'];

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
  const final = without(args, OWN_HARDENING);
  const probe = without(without(withoutPairs(final, FINAL_ONLY_PAIRS), FINAL_ONLY), PADS).filter(
    (argument) => !argument.startsWith('-split-dwarf-file='),
  );
  return {
    program,
    includeFolders: includeFoldersIn(args),
    startsInIntelSyntax: args.some((argument) => /^(?:-msyntax|--?x86-asm-syntax)=intel$/.test(argument)),
    pads: args.some((argument) => PADS.test(argument)),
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
