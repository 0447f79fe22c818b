// Tables that pair an instruction with where control goes if it faults, or once it is patched.
import { Cursor } from '../../elf/bytes.js';
import type { Image } from '../../elf/image.js';
import type { Module } from './module.js';
import { isSideTable, startsFunction } from './code-pointers.js';

type Pair = [instruction: number, handler: number];

const PAIRS = /ex_?table|fixup|jump_table|fault/;

/** LLVM's implicit null checks. */
function readFaultMaps(image: Image): Pair[] {
  const pairs: Pair[] = [];
  for (const { bytes } of image.regions.filter(({ name }) => name === '.llvm_faultmaps')) {
    for (const at = new Cursor(bytes, 0, 'a fault map'); at.offset < bytes.length;) {
      // A version of 0 is padding between the maps of two objects.
      if (at.unsigned(1) === 0) continue;
      at.slice(3);
      for (let functions = at.unsigned(4); functions > 0; functions--) {
        const [start, count] = [at.unsigned(8), at.unsigned(4), at.unsigned(4)];
        for (let index = 0; index < count; index++) {
          const [, instruction, handler] = [at.unsigned(4), at.unsigned(4), at.unsigned(4)];
          pairs.push([start + instruction, start + handler]);
        }
      }
    }
  }
  return pairs;
}

export function readHandlers(module: Module): Pair[] {
  const { image, pointers } = module;
  const pairs = readFaultMaps(image);
  for (const region of image.regions.filter((each) => isSideTable(each) && PAIRS.test(each.name))) {
    const own = pointers.filter(({ place }) => region.start <= place && place < region.end);
    // A list of functions may have such a name by chance.
    if (own.every(({ target }) => startsFunction(module, target))) continue;
    for (let index = 0; index + 1 < own.length; index += 2) pairs.push([own[index].target, own[index + 1].target]);
  }
  return pairs;
}
