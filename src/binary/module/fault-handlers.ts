// Reads the tables that pair an instruction with where control goes if it faults, or once it is patched:
//
//   1:  movq (%rdi), %rax
//       .pushsection __ex_table, "a"
//       .long 1b - ., handler - .
//       .popsection
import { Cursor } from '../../elf/bytes.js';
import type { Image } from '../../elf/image.js';
import type { CodePointer } from './code-pointers.js';
import type { Disassembly } from './disassembly.js';
import type { Functions } from './functions.js';
import { isSideTable } from './sections.js';

type Pair = [instruction: number, handler: number];

const TABLE_OF_PAIRS = /ex_?table|fixup|jump_table|fault/;

/** One function's record in LLVM's fault map, which gives both places of each pair as offsets in the function. */
function readFunctionFaults(at: Cursor): Pair[] {
  const start = at.unsigned(8);
  const count = at.unsigned(4);
  at.unsigned(4); // Reserved.
  const pairs: Pair[] = [];
  for (let index = 0; index < count; index++) {
    at.unsigned(4); // The kind of fault.
    pairs.push([start + at.unsigned(4), start + at.unsigned(4)]);
  }
  return pairs;
}

/** LLVM's implicit null checks. A link strings the maps of its objects together. */
function readFaultMaps(bytes: Buffer): Pair[] {
  const records: Pair[][] = [];
  for (const at = new Cursor(bytes, 0, 'a fault map'); at.offset < bytes.length;) {
    // A version of 0 is padding between two maps.
    if (at.unsigned(1) === 0) continue;
    at.slice(3); // Reserved.
    for (let functions = at.unsigned(4); functions > 0; functions--) records.push(readFunctionFaults(at));
  }
  return records.flat();
}

/** Takes the pointers two at a time from each section whose name suggests pairs, such as `__ex_table`. */
function readSideTables(image: Image, functions: Functions, pointers: readonly CodePointer[]): Pair[] {
  const pairs: Pair[] = [];
  for (const region of image.regions.filter((each) => isSideTable(each) && TABLE_OF_PAIRS.test(each.name))) {
    const own = pointers.filter(({ place }) => region.start <= place && place < region.end);
    // A list of functions may have such a name by chance.
    if (own.every(({ target }) => functions.isStart(target))) continue;
    for (let index = 0; index + 1 < own.length; index += 2) pairs.push([own[index].target, own[index + 1].target]);
  }
  return pairs;
}

/** The address of each instruction that a table names, with the address of its handler. */
export function readFaultHandlers(
  code: Disassembly,
  functions: Functions,
  pointers: readonly CodePointer[],
): Map<number, number> {
  const { image } = code;
  const faultMaps = image.regions.filter(({ name }) => name === '.llvm_faultmaps');
  const pairs = [
    ...faultMaps.flatMap(({ bytes }) => readFaultMaps(bytes)),
    ...readSideTables(image, functions, pointers),
  ];
  return new Map(pairs.filter((pair) => pair.every((address) => code.isOwn(address))));
}
