// The assembler that does the reading for mirfence, and writes the object: GNU as or LLVM's.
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

/** What makes each kind of program write an x86-64 ELF object. */
export function standaloneArguments(program: string): string[] {
  const name = basename(program);
  if (name.includes('llvm-mc')) return ['-triple=x86_64-unknown-linux-gnu', '-filetype=obj'];
  return /(?:^|-)as$/.test(name) ? ['--64'] : ['-c', '-x', 'assembler'];
}
