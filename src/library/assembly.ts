// The library's form of mirfence asm.
import { isUint8Array } from 'node:util/types';
import { hardenStandalone, type StandaloneInput } from '../drivers/asm/standalone.js';
import type { ModelOptions } from '../pass/lower.js';
import type { Report } from '../pass/results.js';
import { isUnprotected, MirfenceError } from '../support/diagnostics.js';
import { readInput } from '../support/files.js';
import { asFile, BOOLEAN, checkOptions, isWord, MODEL_RULES, WORD, WORDS } from './arguments.js';
import { STRATEGY_RULES, strategyFrom, type StrategyOptions } from './strategy.js';
import { asOneError, withTools } from './tools.js';

/** A file's path, or text with a name for messages. Only a file named `.S` or `.sx` goes through the C preprocessor. */
export type AssemblySource = string | { readonly text: string | Uint8Array; readonly name?: string };

export interface HardenAssemblyOptions extends ModelOptions, StrategyOptions {
  /** Whether code that stays open or cannot be checked is an error, and not just a warning in the report. Default: true. */
  readonly strict?: boolean;
  /** The program that reads the assembly. Default: `as`, then `llvm-mc`. */
  readonly assembler?: string;
  readonly assemblerArguments?: readonly string[];
  /** Where the preprocessor and the assembler look for included files. */
  readonly includeFolders?: readonly string[];
  /** Macros for the preprocessor, each `NAME` or `NAME=VALUE`. */
  readonly defines?: readonly string[];
  /** Patterns for the functions and labels whose code must stay byte for byte. */
  readonly leave?: readonly string[];
}

export interface HardenedAssembly {
  /** As bytes, since assembly need not be UTF-8. */
  readonly assembly: Uint8Array;
  readonly report: Report;
  /** What the preprocessor and the assembler printed. */
  readonly diagnostics: string;
}

const RULES = {
  ...MODEL_RULES,
  ...STRATEGY_RULES,
  fenceArguments: BOOLEAN,
  strict: BOOLEAN,
  assembler: WORD,
  assemblerArguments: WORDS,
  includeFolders: WORDS,
  defines: WORDS,
  leave: WORDS,
};

function inputFrom(source: AssemblySource): StandaloneInput {
  if (isWord(source)) return { name: source, path: asFile(source), content: readInput(asFile(source)) };
  const { text, name = '<input>' } = source ?? {};
  if ((typeof text === 'string' || isUint8Array(text)) && isWord(name)) return { name, content: text };
  throw new MirfenceError('hardenAssembly takes a path, or { text, name } with a string or bytes as the text');
}

function refuseOpenCode({ warnings }: Report): void {
  const open = warnings.filter(isUnprotected);
  if (open.length > 0)
    throw asOneError(open.map(({ message, code, location }) => ({ message: `${message} [${code}]`, location })));
}

/** Inserts fences into assembly, and rewrites what no fence can protect. The result has been assembled and audited. */
export async function hardenAssembly(
  source: AssemblySource,
  options: HardenAssemblyOptions = {},
): Promise<HardenedAssembly> {
  checkOptions(options, RULES);
  const { strict = true, explain = true, assembler, assemblerArguments, includeFolders, defines, ...rest } = options;
  const input = inputFrom(source);
  const printed: string[] = [];
  const tools = {
    assembler,
    assemblerArguments,
    includeFolders,
    defines,
    onDiagnostics: (text: string) => printed.push(text),
  };
  const { assembly, report, sideFiles } = await withTools((workspace) =>
    hardenStandalone(workspace, input, tools, { ...rest, explain, strategy: strategyFrom(options) }),
  );
  if (sideFiles.length > 0)
    throw new MirfenceError("a dependency file needs an output to name; drop --MD, or use 'mirfence asm'");
  if (strict) refuseOpenCode(report);
  return { assembly, report, diagnostics: printed.join('') };
}
