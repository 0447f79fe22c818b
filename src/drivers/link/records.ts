// Finds the record of hardening in an input of a link, which the linked file no longer has.
import { inputsIn, type Input } from '../../audit/inputs.js';
import { readRecords } from '../../audit/results/hardening-record.js';
import type { HardeningRecord } from '../../audit/results/results.js';
import { readElf } from '../../elf/elf.js';
import { MirfenceError } from '../../support/diagnostics.js';
import { isFile, MAX_BINARY_BYTES, readInput } from '../../support/files.js';

function recordsIn({ bytes }: Input): HardeningRecord[] {
  try {
    return readRecords(readElf(bytes));
  } catch (error) {
    // An archive may hold anything beside its objects.
    if (error instanceof MirfenceError) return [];
    throw error;
  }
}

/** The function takes an input as a linker's map names it: `file`, or `archive(member)`. It reads each file once. */
export function recordFinder(): (input: string) => HardeningRecord[] {
  const read = new Set<string>();
  const records = new Map<string, HardeningRecord[]>();
  return (input) => {
    const path = isFile(input) ? input : input.replace(/\([^()]*\)$/, '');
    if (!read.has(path) && isFile(path)) {
      read.add(path);
      for (const each of inputsIn(path, (file) => readInput(file, MAX_BINARY_BYTES)))
        records.set(each.file, recordsIn(each));
    }
    return records.get(input) ?? [];
  };
}
