// Checks what callers pass, since JavaScript has no compiler to do it, and a misspelt option must not pass for a default.
import { PATHS } from '../analysis/checker.js';
import { MirfenceError } from '../support/diagnostics.js';
import { LEVELS } from '../x86/effect.js';

export interface Rule {
  /** Completes "takes ...". */
  readonly wanted: string;
  accepts(value: unknown): boolean;
}

/** No path or argument of a program can hold a NUL. */
export const isWord = (value: unknown): value is string =>
  typeof value === 'string' && value !== '' && !value.includes('\0');

export const BOOLEAN: Rule = { wanted: 'true or false', accepts: (value) => typeof value === 'boolean' };
export const AMOUNT: Rule = {
  wanted: 'a number, 0 or more',
  accepts: (value) => typeof value === 'number' && value >= 0,
};
export const WORD: Rule = { wanted: 'a string that is not empty', accepts: isWord };
export const WORDS: Rule = {
  wanted: 'an array of strings that are not empty',
  accepts: (value) => Array.isArray(value) && [...value].every(isWord),
};

export function oneOf(choices: readonly string[]): Rule {
  return { wanted: `one of ${choices.join(', ')}`, accepts: (value) => choices.includes(value as string) };
}

export const MODEL_RULES = { conditionalBranches: BOOLEAN, level: oneOf(LEVELS), paths: oneOf(PATHS) };

export function checkOptions<Options>(options: Options, rules: Readonly<Record<keyof Options, Rule>>): void {
  if (typeof options !== 'object' || options === null) throw new MirfenceError('the options must be an object');
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(rules, name))
      throw new MirfenceError(`unknown option '${name}'; choose among ${Object.keys(rules).join(', ')}`);
    const { wanted, accepts } = rules[name as keyof Options];
    if (value !== undefined && !accepts(value)) throw new MirfenceError(`the option '${name}' takes ${wanted}`);
  }
}

/** Only on the command line is `-` standard input. */
export const asFile = (path: string): string => (path === '-' ? './-' : path);
