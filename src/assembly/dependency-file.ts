// GNU as's --MD. Hardened text has its includes in place and lies in a temporary file, so the list is made from the input.
import { writeFileSync } from 'node:fs';
import { formatAssemblerRule, readAssemblerPrerequisites } from '../support/dependencies.js';
import { readInput, type Output } from '../support/files.js';
import type { Workspace } from '../support/workspace.js';
import type { Assembler } from '../tools/assembler.js';

export interface Assembled {
  /** A byte string. */
  readonly text: string;
  /** The user's file, unless the text came from standard input. */
  readonly source: string | undefined;
  readonly target: string;
}

/** None unless the assembler's arguments ask for one. */
export async function dependencyFile(
  workspace: Workspace,
  { dependencies }: Assembler,
  { text, source, target }: Assembled,
): Promise<Output[]> {
  if (!dependencies) return [];
  const [copy, list] = [workspace.scratch('s'), workspace.scratch('d')];
  writeFileSync(copy, text, 'latin1');
  await dependencies.list(copy, list);
  const read = readAssemblerPrerequisites(readInput(list).toString());
  const prerequisites = new Set(read.flatMap((path) => (path === copy ? (source ?? []) : path)));
  return [{ path: dependencies.path, data: formatAssemblerRule({ target, prerequisites: [...prerequisites] }) }];
}
