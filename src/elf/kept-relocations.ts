// At fixed addresses, any number may be an address. A link with --emit-relocs says which of them are.
import { SectionFlag, type Elf, type ElfSymbol, type Section } from './elf.js';
import { readRelocations } from './relocations.js';

export class KeptRelocations {
  /** For each section that has such relocations, where they apply. */
  private readonly places = new Map<Section, Set<number>>();
  /** The address of each symbol, and whether any there is global. */
  private readonly named = new Map<number, boolean>();

  constructor({ sections, bytes, fixedAddresses }: Elf, symbols: readonly ElfSymbol[]) {
    for (const table of fixedAddresses ? sections : []) {
      const section: Section | undefined = sections[table.info];
      if (table.flags & SectionFlag.alloc || !section || !(section.flags & SectionFlag.alloc)) continue;
      for (const { offset } of readRelocations(table, bytes.length))
        (this.places.get(section) ?? this.places.set(section, new Set()).get(section)!).add(offset);
    }
    for (const { global, value } of this.places.size > 0 ? symbols : [])
      this.named.set(value, global || this.named.get(value) === true);
  }

  /** Whether the number that is stored at this place is shown to equal an address only by chance. */
  isChance(section: Section, place: number, value: number): boolean {
    if (this.places.get(section)?.has(place) !== false) return false;
    // The linker stores a symbol's address with no relocation, in the global offset table and where a script asks.
    return place % 8 === 0 ? !this.named.has(value) : this.named.get(value) !== true;
  }
}
