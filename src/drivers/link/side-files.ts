// The files that a linker writes about its inputs, such as a map. They must name the user's files, not temporary ones.
import { statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { changeLinkerRule } from '../../support/dependencies.js';
import { isFile, MAX_BINARY_BYTES, readInput, writeOutputs } from '../../support/files.js';

/** What to call each temporary file. */
export type Names = ReadonlyMap<string, string>;

const PRINTS_MAP = /^(?:-M|--?print-map)$/;

/** These tell why each member of an archive was linked, which for bitcode only the optimising run knows. */
export const ABOUT_ARCHIVES = ['why-extract', 'print-archive-stats'];

/** Where a long option is, in any of its spellings, with its value and its length in words. */
function findOption(args: readonly string[], name: string): { index: number; length: number; value: string }[] {
  return args.flatMap((argument, index) => {
    const [, given, value] = /^--?([^=]+)(?:=(.*))?$/s.exec(argument) ?? [];
    return given === name ? [{ index, length: value === undefined ? 2 : 1, value: value ?? args[index + 1] }] : [];
  });
}

export function optionValue(args: readonly string[], name: string): string | undefined {
  return findOption(args, name).at(-1)?.value;
}

export function withoutOptions(args: readonly string[], names: readonly string[]): string[] {
  const found = names.flatMap((name) => findOption(args, name));
  return args.filter((_, at) => !found.some(({ index, length }) => index <= at && at < index + length));
}

export function printsMap(args: readonly string[]): boolean {
  return args.some((argument) => PRINTS_MAP.test(argument));
}

/** GNU ld takes a folder too, and puts the output's path in place of `%`. */
export function mapPath(args: readonly string[], output: string, isGnu: boolean): string | undefined {
  const given = optionValue(args, 'Map');
  if (given === undefined || !isGnu) return given;
  if (given.includes('%')) return given.replace('%', () => output) + (given.endsWith('%') ? '.map' : '');
  return statSync(given, { throwIfNoEntry: false })?.isDirectory() ? join(given, `${basename(output)}.map`) : given;
}

export function renamed(text: string, names: Names): string {
  if (names.size === 0) return text;
  // Longest first, since one path may be the start of another.
  const paths = [...names.keys()].sort((a, b) => b.length - a.length);
  const pattern = new RegExp(paths.map((path) => path.replace(/[^\w/]/g, '\\$&')).join('|'), 'g');
  return text.replace(pattern, (path) => names.get(path)!);
}

function rewrite(path: string | undefined, change: (text: string) => string): void {
  if (path === undefined || path === '-' || /^\/dev\/(?:std|fd)/.test(path) || !isFile(path)) return;
  writeOutputs([{ path, data: change(readInput(path, MAX_BINARY_BYTES).toString()) }]);
}

export function renameIn(path: string | undefined, names: Names): void {
  if (names.size > 0) rewrite(path, (text) => renamed(text, names));
}

/** `replaced` says which of the user's files each temporary object was made from. */
export function mendDependencyFile(
  args: readonly string[],
  names: Names,
  replaced: { readonly objects: readonly string[]; readonly inputs: readonly string[] },
): void {
  if (names.size === 0 && replaced.inputs.length === 0) return;
  rewrite(optionValue(args, 'dependency-file'), (text) =>
    changeLinkerRule(text, ({ target, prerequisites }) => {
      const sources = prerequisites.flatMap((path) =>
        replaced.objects.includes(path) ? replaced.inputs : (names.get(path) ?? path),
      );
      return { target: names.get(target) ?? target, prerequisites: [...new Set([...sources, ...replaced.inputs])] };
    }),
  );
}
