// Asks the linker which objects and archive members a link uses, by a trial of it.
import { existsSync, realpathSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import type { Input } from '../../audit/inputs.js';
import { isArchive } from '../../elf/archive.js';
import { isElf } from '../../elf/elf.js';
import { firstBytes, isFile } from '../../support/files.js';
import { withoutPairs } from '../../support/words.js';
import type { Completed, Workspace } from '../../support/workspace.js';
import type { Job } from '../../tools/compiler-plan.js';
import { contentsOf, findFiles } from './inputs.js';
import { ABOUT_ARCHIVES, printsMap, withoutOptions } from './side-files.js';

/** A file, and what the link takes of it. */
export interface Loaded {
  readonly path: string;
  readonly isArchive: boolean;
  readonly inputs: readonly Input[];
}

export interface Trial {
  readonly result: Completed;
  /** By real path. */
  readonly loaded: ReadonlyMap<string, Loaded>;
  /** Undefined if the linker wrote nothing. */
  readonly output: string | undefined;
}

const [RELOCATABLE, EXECUTABLE] = [1, 2];

const headOf = (path: string): Buffer => Buffer.from(firstBytes(path, 17), 'latin1');

export function hasFixedAddresses({ output }: Trial): boolean {
  const head = output === undefined ? undefined : headOf(output);
  return head !== undefined && isElf(head) && head[16] === EXECUTABLE;
}

/** GNU ld writes `(archive)member`, and the others `archive(member)`. Either name may hold parentheses. */
function fileAndMember(line: string): [string, string | undefined] | undefined {
  if (isFile(line)) return [line, undefined];
  const splits = [...line.matchAll(/[()]/g)].map(({ 0: mark, index }): [string, string] =>
    mark === '(' ? [line.slice(0, index), line.slice(index + 1, -1)] : [line.slice(1, index), line.slice(index + 1)],
  );
  return splits.find(([file]) => isFile(file));
}

function loadedIn(trace: string): Map<string, Loaded> {
  const files = new Map<string, { path: string; members: Set<string | undefined> }>();
  for (const [path, member] of trace.split('\n').flatMap((line) => [fileAndMember(line)].filter((each) => !!each))) {
    const real = realpathSync(path);
    (files.get(real) ?? files.set(real, { path, members: new Set() }).get(real)!).members.add(member);
  }
  const loaded = new Map<string, Loaded>();
  const inThinArchives: string[] = [];
  for (const [real, { path, members }] of files) {
    const head = headOf(path);
    if (isElf(head) && head[16] === RELOCATABLE) loaded.set(real, { path, isArchive: false, inputs: contentsOf(path) });
    if (!isArchive(head)) continue;
    const isUsed = ({ member }: Input): boolean => {
      // Some linkers name a thin archive's member by its own path.
      const own = head.includes('thin') ? resolve(dirname(path), member!) : '';
      if (!isFile(own)) return members.has(member);
      inThinArchives.push(realpathSync(own));
      return (
        members.has(member) ||
        files.has(realpathSync(own)) ||
        [...members].some((each) => each && resolve(each) === own)
      );
    };
    loaded.set(real, { path, isArchive: true, inputs: contentsOf(path).filter(isUsed) });
  }
  for (const real of inThinArchives) loaded.delete(real);
  return loaded;
}

/** It writes none of the link's own files. */
export async function tryLink(workspace: Workspace, { program, args, env }: Job): Promise<Trial> {
  const output = workspace.scratch('trial');
  const kept = withoutOptions(withoutPairs(args, ['-o']), [
    'Map',
    'dependency-file',
    'output',
    'oformat',
    ...ABOUT_ARCHIVES,
  ]);
  const words = [...kept.filter((word) => !printsMap([word])), '-o', output, '-t', '-t'];
  const result = await workspace.timed('finding what is linked', program, words, { env });
  const loaded = loadedIn(result.stdout);
  const files = findFiles(args).map(({ path, isData }) => ({ real: realpathSync(path), isData }));
  for (const { real } of files) if (files.every((other) => other.real !== real || other.isData)) loaded.delete(real);
  return { result, loaded, output: existsSync(output) ? output : undefined };
}
