// The instructions that a linked file's data may name in four bytes. No relocation shows those, and most are chance, so
// they add no edge. They only stop a proof that nothing else leads to an instruction.
import type { Module } from '../module/module.js';
import { describesCode } from '../module/code-pointers.js';

/** Each word is read as an address, as a distance from itself, and as one from the start of its table. */
export function apparentPointerTargets({
  image,
  code,
  references,
}: Pick<Module, 'image' | 'code' | 'references'>): Set<number> {
  const held = new Set<number>();
  for (const region of image.elf.relocatable ? [] : image.regions.filter((each) => !describesCode(each))) {
    for (let place = region.start; place + 4 <= region.end; place++) {
      const word = image.numberAt(place, 4, true) ?? 0;
      if (word === 0 || (region.executable && code.covering(place))) continue;
      const targets = [image.elf.fixedAddresses ? word : 0, place + word, references.startOf(place) + word];
      for (const target of targets) if (code.isReached(target)) held.add(target);
    }
  }
  return held;
}
