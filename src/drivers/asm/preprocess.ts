// The C preprocessor, which a .S file goes through first.
import { MirfenceError, type Warning } from '../../support/diagnostics.js';
import { readText } from '../../support/files.js';
import { which, whichVersion } from '../../support/programs.js';
import { countLines } from '../../support/text.js';
import type { Workspace } from '../../support/workspace.js';

const NEEDS_PREPROCESSING = /^#(?:include|define|if|ifn?def)\b/m;

export const isPreprocessed = (path: string): boolean => /\.(?:S|sx)$/.test(path);

/** `text` is a byte string, and `diagnostics` what the preprocessor printed. */
export async function preprocess(
  workspace: Workspace,
  path: string,
  options: readonly string[],
): Promise<{ text: string; diagnostics: string }> {
  const compiler = which('cc') ?? which('gcc') ?? whichVersion('clang');
  if (compiler === undefined)
    throw new MirfenceError('a .S file needs a C preprocessor; install gcc or clang', { file: path });
  const output = workspace.scratch('s');
  const input = path.startsWith('-') ? `./${path}` : path;
  const { stderr } = await workspace.succeed(`preprocessing ${path}`, compiler, [
    '-E',
    ...options,
    input,
    '-o',
    output,
  ]);
  return { text: readText(output), diagnostics: stderr };
}

export function unpreprocessed(text: string, file: string): Warning[] {
  const found = NEEDS_PREPROCESSING.exec(text);
  const message = 'this is read as a comment; if it is for the C preprocessor, run that first or name the file .S';
  return found
    ? [{ code: 'not-preprocessed', message, location: { file, line: 1 + countLines(text.slice(0, found.index)) } }]
    : [];
}
