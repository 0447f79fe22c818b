// The instructions that a linked file's data may point to in four bytes.
//
// No relocation shows such a pointer, and most matches are chance, so they add no edge to the graph. They only stop a
// proof that nothing else leads to an instruction.
import type { BinaryContext } from '../cfg/context.js';
import { isMetadata } from '../module/sections.js';

/** Reads every four bytes as an address, as `.long label - .` and as `.long label - table`. */
export function apparentPointerTargets({ image, cfg, references }: BinaryContext): Set<number> {
  const found = new Set<number>();
  if (image.elf.relocatable) return found;
  for (const region of image.regions.filter((each) => !isMetadata(each))) {
    for (let place = region.start; place + 4 <= region.end; place++) {
      const word = image.numberAt(place, 4, true) ?? 0;
      if (word === 0 || (region.executable && cfg.covering(place))) continue;
      const asAddress = image.elf.fixedAddresses ? word : 0;
      const fromItself = place + word;
      const fromTableStart = references.boundaryBefore(place) + word;
      for (const target of [asAddress, fromItself, fromTableStart]) if (cfg.has(target)) found.add(target);
    }
  }
  return found;
}
