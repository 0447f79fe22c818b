// The checks of --enclave that are about the file as a whole, and not about its instructions.
import { hasCounters } from '../counts/format.js';
import { isArchive } from '../elf/archive.js';
import { readElf, type Elf } from '../elf/elf.js';
import { readSegments, SegmentType, type Segment } from '../elf/segments.js';
import { MirfenceError } from '../support/diagnostics.js';
import { inFile } from './inputs.js';

const PAGE_SIZE = 4096;

/** The end of a message about a file that counts its fences as it runs. */
export const FOR_MEASURING = 'was built with --count-fences, which is for measuring, not for signing';

const loadedSegments = (elf: Elf): Segment[] =>
  readSegments(elf).filter(({ type, size }) => type === SegmentType.load && size > 0);

/** Throws unless the file is one that could be signed and loaded as an enclave. */
export function checkIsEnclave(file: string, bytes: Buffer): void {
  const fail = (cause: string): never => {
    throw new MirfenceError(`--enclave audits the linked file that is signed, and this ${cause}`, { file });
  };
  if (isArchive(bytes)) fail('is an archive');
  const elf = inFile(file, () => readElf(bytes));
  if (elf.relocatable) fail('is an object file');
  if (hasCounters(elf)) fail(FOR_MEASURING);
  if (inFile(file, () => loadedSegments(elf)).length === 0) fail('has nothing to load');
  if (elf.entry === 0) fail("has no entry point; name it with the linker's -e");
}

/**
 * Whether the lowest page that is loaded is executable. That is a finding: zero is the easiest value to inject, and as
 * an offset into the enclave it leads to that page.
 */
export function hasExecutableFirstPage(elf: Elf): boolean {
  const segments = loadedSegments(elf);
  const pageOf = ({ address }: Segment): number => Math.floor(address / PAGE_SIZE);
  const firstPage = Math.min(...segments.map(pageOf));
  return segments.some((segment) => segment.executable && pageOf(segment) === firstPage);
}
