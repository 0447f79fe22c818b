// Spells numbers and bytes for GNU as.
import { quoted } from '../assembly/text/strings.js';

export function plus(number: number): string {
  return number === 0 ? '' : number < 0 ? String(number) : `+${number}`;
}

/** A list of numbers can be edited, as a note's claims are. A string is quicker to read. */
const LONGEST_LIST = 256;
const LONGEST_STRING = 4096;

/** GNU as can put no relocation in a run of `.zero`. */
export function dataLines(bytes: Buffer, hasRelocations: boolean): string[] {
  if (bytes.length <= LONGEST_LIST) return [`.byte ${bytes.join()}`];
  return Array.from({ length: Math.ceil(bytes.length / LONGEST_STRING) }, (_, index) => {
    const chunk = bytes.subarray(index * LONGEST_STRING, (index + 1) * LONGEST_STRING);
    return hasRelocations || chunk.some(Boolean) ? `.ascii ${quoted(chunk)}` : `.zero ${chunk.length}`;
  });
}
