// At fixed addresses, only a file's relocations tell the audit which of its numbers are addresses.
import type { Image, Region } from '../../elf/image.js';
import type { Workspace } from '../../support/workspace.js';
import type { Job } from '../../tools/compiler-plan.js';
import { readLinked, runTrial } from './loaded.js';

const KEEP = '--emit-relocs';

/** The build ID is a hash of the whole file. */
function loadsAlike(a: Image, b: Image): boolean {
  const isSame = ({ name, start, bytes }: Region, other: Region): boolean =>
    start === other.start && (name === '.note.gnu.build-id' || bytes.equals(other.bytes));
  return a.regions.length === b.regions.length && a.regions.every((region, index) => isSame(region, b.regions[index]));
}

/**
 * The linker's options for that, where they change nothing else. `linked` is what the job makes without them. Linkers
 * fail at it beside options of their own, such as -s, or gold's --gc-sections.
 */
export async function keepingRelocations(workspace: Workspace, job: Job, linked: Image): Promise<string[]> {
  if (!linked.elf.fixedAddresses) return [];
  const { result, output } = await runTrial(workspace, { ...job, args: [...job.args, KEEP] });
  return result.exitCode === 0 && output !== undefined && loadsAlike(linked, readLinked(output)) ? [KEEP] : [];
}
