// Writes numbers and bytes in the syntax of GNU as.
import { LIFTED_BYTES } from '../assembly/text/source.js';
import { quoted } from '../assembly/text/strings.js';

/** Data up to this size is written as numbers, which later passes can edit, as they do the CET flags in a note. */
const MAX_BYTE_LIST = 256;
/** Longer data is written as strings of this size, which are quicker to assemble. */
const STRING_SIZE = 4096;

/** Writes a number as a term to append to an expression: `+8`, `-4`, or nothing for 0. */
export function plus(number: number): string {
  if (number === 0) return '';
  return number < 0 ? String(number) : `+${number}`;
}

/** Writes the bytes of an instruction, in the spelling by which the hardener tells them from data. */
export function instructionBytes(bytes: readonly number[] | Buffer): string {
  return `${LIFTED_BYTES} ${bytes.join()}`;
}

/** Writes data. Runs of zeros become `.zero`, unless the section has relocations, which GNU as cannot put in one. */
export function dataLines(bytes: Buffer, hasRelocations: boolean): string[] {
  if (bytes.length <= MAX_BYTE_LIST) return [`.byte ${bytes.join()}`];
  const lines: string[] = [];
  for (let offset = 0; offset < bytes.length; offset += STRING_SIZE) {
    const chunk = bytes.subarray(offset, offset + STRING_SIZE);
    const mayUseZero = !hasRelocations && chunk.every((byte) => byte === 0);
    lines.push(mayUseZero ? `.zero ${chunk.length}` : `.ascii ${quoted(chunk)}`);
  }
  return lines;
}
