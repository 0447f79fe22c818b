// Command lines as lists of words: response files, and options that take the next word.
import { existsSync } from 'node:fs';
import { MirfenceError } from './diagnostics.js';
import { readInput } from './files.js';

const MAX_RESPONSE_DEPTH = 16;

/** Replaces each `@file` with the words in it. */
export function expandResponseFiles(args: readonly string[], depth: number = 0): string[] {
  return args.flatMap((argument) => {
    if (argument[0] !== '@' || !existsSync(argument.slice(1))) return [argument];
    if (depth === MAX_RESPONSE_DEPTH)
      throw new MirfenceError('response files include each other without end', { file: argument.slice(1) });
    return expandResponseFiles(
      splitWords(
        readInput(argument.slice(1))
          .toString()
          .replace(/^\ufeff/, ''),
      ),
      depth + 1,
    );
  });
}

/** Splits text into words by GNU rules: quotes group, and a backslash escapes. */
export function splitWords(text: string): string[] {
  const words = text.match(/(?:\\[^]|"(?:\\[^]|[^"\\])*"|'(?:\\[^]|[^'\\])*'|[^\s\\"'])+/g) ?? [];
  const unescape = (part: string): string => part.replace(/\\([^])/g, '$1');
  return words.map((word) =>
    word.replace(/\\[^]|"(?:\\[^]|[^"\\])*"|'(?:\\[^]|[^'\\])*'/g, (part) =>
      unescape(part[0] === '\\' ? part : part.slice(1, -1)),
    ),
  );
}

export function valuesAfter(args: readonly string[], option: string): string[] {
  return args.filter((_, index) => args[index - 1] === option);
}

export function valueAfter(args: readonly string[], option: string): string | undefined {
  return valuesAfter(args, option).at(-1);
}

/** Removes each of `options` together with the argument after it. */
export function withoutPairs(args: readonly string[], options: readonly string[]): string[] {
  const kept: string[] = [];
  for (let index = 0; index < args.length; index++) {
    if (options.includes(args[index])) index++;
    else kept.push(args[index]);
  }
  return kept;
}

/** With the argument after `option`, wherever that is, replaced. */
export function withValue(args: readonly string[], option: string, value: string): string[] {
  return args.map((argument, index) => (args[index - 1] === option ? value : argument));
}
