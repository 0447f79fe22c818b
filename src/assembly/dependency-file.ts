// Makes the dependency file that GNU as's --MD asks for. The hardened text lies in a temporary file and has its
// includes in place, so the assembler's list for it would be wrong. The list is made from the input instead.
import { writeFileSync } from 'node:fs';
import { formatAssemblerRule, readAssemblerPrerequisites } from '../support/dependencies.js';
import { readInput, type Output } from '../support/files.js';
import type { Workspace } from '../support/workspace.js';
import type { Assembler } from '../tools/assembler.js';

export interface Assembled {
  /** The input, as a byte string. */
  readonly text: string;
  /** The user's file, unless the text came from standard input. */
  readonly source: string | undefined;
  /** The target of the rule, which is the user's output file. */
  readonly target: string;
}

/** Returns the file to write, or none if the assembler's arguments do not ask for one. */
export async function dependencyFile(
  workspace: Workspace,
  { dependencies }: Assembler,
  { text, source, target }: Assembled,
): Promise<Output[]> {
  if (!dependencies) return [];
  const copy = workspace.scratch('s');
  const list = workspace.scratch('d');
  writeFileSync(copy, text, 'latin1');
  await dependencies.list(copy, list);
  const listed = readAssemblerPrerequisites(readInput(list).toString());
  // The assembler names the copy, where the rule must name the user's file.
  const prerequisites = new Set(listed.flatMap((path) => (path === copy ? (source ?? []) : path)));
  return [{ path: dependencies.path, data: formatAssemblerRule({ target, prerequisites: [...prerequisites] }) }];
}
