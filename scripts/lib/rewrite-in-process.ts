// What `mirfence rewrite` does to its input, in the form of `audit`, so that the same damaged files can be given to it.
import { inputsIn } from '../../src/audit/inputs.js';
import { rewriteObject } from '../../src/rewrite/harden-object.js';
import { writeArchive } from '../../src/elf/archive.js';
import { withWorkspace } from '../../src/support/workspace.js';

export async function rewrite([path]: string[], read: (file: string) => Buffer): Promise<Buffer> {
  const members = [];
  for (const input of inputsIn(path, read)) {
    const { bytes } = await withWorkspace({}, (workspace) => rewriteObject(workspace, input, 'stages', { cfi: true }));
    members.push({ name: input.member ?? path, bytes: bytes ?? input.bytes });
  }
  return writeArchive(members, true);
}
