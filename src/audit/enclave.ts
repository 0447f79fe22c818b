// What is asked of a file as a whole when it is to be loaded as an enclave.
import { hasCounters } from '../counts/format.js';
import { isArchive } from '../elf/archive.js';
import { readElf, type Elf } from '../elf/elf.js';
import { readSegments, SegmentType, type Segment } from '../elf/segments.js';
import { MirfenceError } from '../support/diagnostics.js';
import { inFile } from './inputs.js';

const PAGE_SIZE = 4096;

export const FOR_MEASURING = 'was built with --count-fences, which is for measuring, not for signing';

const loadedSegments = (elf: Elf): Segment[] =>
  readSegments(elf).filter(({ type, size }) => type === SegmentType.load && size > 0);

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

/** Zero is the easiest value to inject, and as an offset into the enclave it leads to the first page. */
export function hasExecutableFirstPage(elf: Elf): boolean {
  const segments = loadedSegments(elf);
  const pageOf = ({ address }: Segment): number => Math.floor(address / PAGE_SIZE);
  const first = Math.min(...segments.map(pageOf));
  return segments.some((segment) => segment.executable && pageOf(segment) === first);
}
