// An object's record of how it was hardened: a string of JSON in a section of its own.
//
// Linkers drop the section. Were it kept, even unloaded, it would change the build ID and the ELF header, which are
// loaded and so count towards an enclave's measurement: the hash that is signed.
import { withSection } from '../../elf/edit-sections.js';
import { SectionFlag, type Elf } from '../../elf/elf.js';
import { LEVELS } from '../../x86/effect.js';
import type { HardeningRecord } from './results.js';

const SECTION = '.mirfence';

/** Returns a copy of the object that has this record. */
export function withRecord(object: Buffer, record: HardeningRecord): Buffer {
  return withSection(object, SECTION, SectionFlag.exclude, Buffer.from(`${JSON.stringify(record)}\0`));
}

/**
 * Returns the record in the text, or none if the text is not a valid one. That is no error: anyone can write the
 * section, and no verdict depends on it.
 */
function parseRecord(text: string): HardeningRecord[] {
  let record: Partial<HardeningRecord>;
  try {
    record = JSON.parse(text) ?? {};
  } catch {
    return [];
  }
  const { version, level, conditionalBranches, cfi, fenceArguments, leave } = record;
  const isUnderstood =
    LEVELS.includes(level!) &&
    Array.isArray(leave) &&
    [version, ...leave].every((each) => typeof each === 'string') &&
    [conditionalBranches, cfi, fenceArguments].every((each) => typeof each === 'boolean');
  return isUnderstood ? [{ version, level, conditionalBranches, cfi, fenceArguments, leave } as HardeningRecord] : [];
}

/** Returns the distinct records of an object. It can have several, since `ld -r` concatenates those of its inputs. */
export function readRecords({ sections }: Elf): HardeningRecord[] {
  const texts = sections.filter(({ name }) => name === SECTION).flatMap(({ bytes }) => bytes.toString().split('\0'));
  return [...new Set(texts)].filter(Boolean).flatMap(parseRecord);
}
