// At fixed addresses, any number may be an address. A link with --emit-relocs says which of them are.
import { SectionFlag, SectionType, SymbolType, type Elf, type ElfSymbol, type Section } from './elf.js';
import { R_X86_64_32, R_X86_64_32S, R_X86_64_64 } from './relocation-types.js';
import { readRelocations } from './relocations.js';

const ADDRESS_SIZES = new Map<number, 4 | 8>([
  [R_X86_64_64, 8],
  [R_X86_64_32, 4],
  [R_X86_64_32S, 4],
]);

/** Each way of stripping that drops some relocations or global symbols drops one of these kinds first. */
const isUnstripped = (symbols: readonly ElfSymbol[]): boolean =>
  [SymbolType.file, SymbolType.section].every((kind) => symbols.some(({ type }) => type === kind));

export class KeptRelocations {
  /** The places that are known to hold an address, and its size at each. */
  readonly addresses = new Map<number, 4 | 8>();
  /** For each section whose relocations are all there, where they apply. */
  private readonly places = new Map<Section, Set<number>>();
  /** The address of each symbol, and whether a linker script can name any there. */
  private readonly named = new Map<number, boolean>();

  constructor({ sections, bytes, fixedAddresses }: Elf, symbols: readonly ElfSymbol[]) {
    for (const table of fixedAddresses ? sections : []) {
      const section: Section | undefined = sections[table.info];
      // A linker may reverse an array of constructors, and not its relocations.
      if (table.flags & SectionFlag.alloc || section?.type !== SectionType.progbits) continue;
      for (const { offset, type } of section.flags & SectionFlag.alloc ? readRelocations(table, bytes.length) : []) {
        (this.places.get(section) ?? this.places.set(section, new Set()).get(section)!).add(offset);
        if (ADDRESS_SIZES.has(type)) this.addresses.set(offset, ADDRESS_SIZES.get(type)!);
      }
    }
    if (!isUnstripped(symbols)) this.places.clear();
    for (const { global, hidden, value, type } of this.places.size > 0 ? symbols : [])
      if (type !== SymbolType.section) this.named.set(value, global || hidden || this.named.get(value) === true);
  }

  /** Whether the number that is stored at this place is shown to equal an address only by chance. */
  isChance(section: Section, place: number, value: number): boolean {
    if (this.places.get(section)?.has(place) !== false) return false;
    // The linker stores a symbol's address with no relocation, in the global offset table and where a script asks.
    return place % 8 === 0 ? !this.named.has(value) : this.named.get(value) !== true;
  }
}
