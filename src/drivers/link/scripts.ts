// A linker script can pick a file by its path, which a copy of the file does not have.
import { join } from 'node:path';
import { MirfenceError } from '../../support/diagnostics.js';
import { isFile, readInput } from '../../support/files.js';
import { searchFolders } from './inputs.js';
import type { Names } from './side-files.js';

const COMMENT = /\/\*[^]*?\*\//g;
const WORD = /"[^"]*"|[^\s(){},;"]+/g;

function scriptsIn(args: readonly string[]): string[] {
  return args.flatMap((argument, index) => {
    if (/^(?:-d?T|--?(?:default-)?script)$/.test(argument)) return args[index + 1] ?? [];
    return /^(?:-T|--?(?:default-)?script=)(.+)/s.exec(argument)?.[1] ?? [];
  });
}

/** A class of characters is taken to match any one. */
function matches(pattern: string, path: string): boolean {
  const parts = pattern.split(/(\*|\?|\[[^\]]*\])/);
  const source = parts.map((part, index) =>
    index % 2 === 0 ? part.replace(/\W/g, '\\$&') : part === '*' ? '.*' : '.',
  );
  return new RegExp(`^${source.join('')}$`, 's').test(path);
}

/** `copies` says what each copy stands for. */
export function refusePatternsByPath(args: readonly string[], copies: Names): void {
  const folders = ['', ...searchFolders(args)];
  const names = new Set(scriptsIn(args));
  for (const name of names) {
    const script = folders.map((folder) => join(folder, name)).find(isFile);
    const text = script === undefined ? '' : readInput(script).toString().replace(COMMENT, ' ');
    const words = Array.from(text.matchAll(WORD), ([word]) => word.replaceAll('"', ''));
    for (const [index, word] of words.entries()) {
      if (words[index - 1] === 'INCLUDE') names.add(word);
      // An archive's pattern ends at a colon.
      const [pattern] = word.split(':');
      const lost = [...copies].find(([copy, path]) => matches(pattern, path) && !matches(pattern, copy));
      if (!lost) continue;
      const remedy = "match its name alone, after a '*', or link the result of 'mirfence rewrite'";
      throw new MirfenceError(
        `'${word}' picks '${lost[1]}' by its path, so --rewrite-libraries cannot replace that file; ${remedy}`,
        { file: script! },
      );
    }
  }
}
