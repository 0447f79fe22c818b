// An ELF file as one address space with its relocations applied, so that objects and linked files look alike.
import { Cursor, hex, MalformedFile } from './bytes.js';
import { readSymbols, SectionFlag, SectionType, SymbolType, type Elf, type ElfSymbol, type Section } from './elf.js';
import { rangeAt, type Range } from './ranges.js';
import { GOT_RELATIVE, R, readRelativePlaces, readRelocations, type Relocation } from './relocations.js';

export interface Region extends Range {
  readonly name: string;
  readonly section: Section;
  readonly executable: boolean;
  readonly bytes: Buffer;
}

export interface PlacedSymbol extends ElfSymbol {
  readonly address: number;
  /** Whether code outside the file can refer to it. */
  readonly exported: boolean;
}

export interface PlacedRelocation {
  readonly type: number;
  readonly symbol: ElfSymbol | undefined;
  /** The symbol's address plus the addend; for a slot of the global offset table, the symbol's address. */
  readonly target: number;
}

/** Where an object's sections are laid out from, and where its external symbols are put: both within 32-bit reach. */
const OBJECT_BASE = 0x10000;
const EXTERNAL_BASE = 0x38000000;
const EXTERNAL_SPACING = 16;

/** The size of each relocation that is applied, and whether it is relative to its place. */
const APPLIED = new Map<number, readonly [size: 4 | 8, isRelative: boolean]>([
  [R.direct64, [8, false]],
  [R.fromGot64, [8, false]],
  [R.direct32, [4, false]],
  [R.signed32, [4, false]],
  [R.pc64, [8, true]],
  ...[R.pc32, R.plt32, ...GOT_RELATIVE].map((type) => [type, [4, true]] as const),
]);

export class Image {
  readonly regions: Region[] = [];
  readonly symbols: PlacedSymbol[] = [];
  /** The symbols that another file must define. */
  readonly undefinedSymbols: ElfSymbol[] = [];
  /** The names of external symbols and of GOT slots, by address. */
  readonly externals = new Map<number, string>();
  /** By the address that each applies to. */
  readonly relocations = new Map<number, PlacedRelocation>();
  readonly regionOfSection = new Map<number, Region>();
  private readonly externalAddresses = new Map<string, number>();
  private lastRegion: Region | undefined;

  constructor(readonly elf: Elf) {
    this.layOut();
    const tables = elf.sections.map((_, index) => readSymbols(elf, index));
    for (const [index, table] of tables.entries()) {
      const isInterface = elf.relocatable || elf.sections[index].type === SectionType.dynsym;
      for (const symbol of table) {
        if (!symbol.defined && symbol.global && isInterface) this.undefinedSymbols.push(symbol);
        if (!this.regionOfSection.has(symbol.section ?? -1)) continue;
        if (symbol.type === SymbolType.section || symbol.type === SymbolType.tls) continue;
        this.symbols.push({ ...symbol, address: this.addressOf(symbol), exported: symbol.global && isInterface });
      }
    }
    for (const section of elf.sections) this.relocate(section, tables[section.link] ?? []);
  }

  private layOut(): void {
    let next = OBJECT_BASE;
    for (const [index, section] of this.elf.sections.entries()) {
      const { name, flags, address, bytes } = section;
      if (!(flags & (SectionFlag.alloc | SectionFlag.execute)) || bytes.length === 0) continue;
      const start = this.elf.relocatable ? next : address;
      const end = start + bytes.length;
      if (!Number.isSafeInteger(end)) {
        throw new MalformedFile(`section '${name}' is at an address above 2^53, which is unsupported`);
      }
      // The gap keeps the end of one section from being the start of the next.
      next = (Math.floor(end / 64) + 2) * 64;
      const executable = (flags & SectionFlag.execute) !== 0;
      const region = { name, section, start, end, executable, bytes: Buffer.from(bytes) };
      this.regions.push(region);
      this.regionOfSection.set(index, region);
    }
    this.regions.sort((a, b) => a.start - b.start);
    const clash = this.regions.findIndex(({ start }, index) => start < this.regions[index - 1]?.end);
    if (clash < 0) return;
    throw new MalformedFile(`sections '${this.regions[clash - 1].name}' and '${this.regions[clash].name}' overlap`);
  }

  regionAt(address: number): Region | undefined {
    const last = this.lastRegion;
    return last && last.start <= address && address < last.end
      ? last
      : (this.lastRegion = rangeAt(this.regions, address));
  }

  isCode(address: number): boolean {
    return this.regionAt(address)?.executable === true;
  }

  /** The range must start in a region, and is cut at that region's end. */
  bytesIn({ start, end }: Range): Buffer {
    const region = this.regionAt(start)!;
    return region.bytes.subarray(start - region.start, end - region.start);
  }

  /** Undefined where the file holds no such bytes. */
  numberAt(address: number, size: number, signed: boolean): number | undefined {
    const region = this.regionAt(address);
    if (!region || address + size > region.end) return undefined;
    const offset = address - region.start;
    if (size === 8) return region.bytes.readInt32LE(offset + 4) * 2 ** 32 + region.bytes.readUInt32LE(offset);
    return signed ? region.bytes.readIntLE(offset, size) : region.bytes.readUIntLE(offset, size);
  }

  /** The address as a disassembler shows it. */
  shown(address: number): string {
    return hex(address - (this.elf.relocatable ? (this.regionAt(address)?.start ?? 0) : 0));
  }

  private external(name: string): number {
    if (!this.externalAddresses.has(name)) {
      const address = Math.max(EXTERNAL_BASE, 2 * this.regions.at(-1)!.end) + EXTERNAL_SPACING * this.externals.size;
      this.externalAddresses.set(name, address);
      this.externals.set(address, name);
    }
    return this.externalAddresses.get(name)!;
  }

  private addressOf({ name, section, value }: ElfSymbol): number {
    if (!this.elf.relocatable) return value;
    const region = this.regionOfSection.get(section ?? -1);
    return region ? region.start + value : this.external(name);
  }

  private relocate(table: Section, symbols: readonly ElfSymbol[]): void {
    const region = this.regionOfSection.get(table.info);
    if (this.elf.relocatable ? !region : !(table.flags & SectionFlag.alloc)) return;
    for (const place of table.type === SectionType.relr ? readRelativePlaces(table) : []) {
      this.relocations.set(place, { type: R.relative, symbol: undefined, target: this.numberAt(place, 8, false) ?? 0 });
    }
    for (const relocation of readRelocations(table)) {
      const symbol: ElfSymbol | undefined = symbols[relocation.symbol];
      if (!symbol && relocation.symbol !== 0) {
        throw new MalformedFile(`a relocation in '${table.name}' names a symbol that does not exist`);
      }
      if (!this.elf.relocatable) this.applyDynamic(relocation, symbol);
      else if (symbol) this.applyStatic(region!, relocation, symbol);
    }
  }

  private applyDynamic({ offset, type, addend }: Relocation, symbol: ElfSymbol | undefined): void {
    if (symbol && (type === R.jumpSlot || type === R.globalData)) this.externals.set(offset, symbol.name);
    const isLocal = type === R.relative || type === R.resolved;
    if (!isLocal && !(type === R.direct64 && symbol?.section !== undefined)) return;
    const target = (isLocal ? 0 : symbol!.value) + addend;
    this.relocations.set(offset, { type, symbol, target });
    const region = this.regionAt(offset);
    if (region) this.write(region, offset, 8, target);
  }

  private applyStatic(region: Region, { offset, type, addend }: Relocation, symbol: ElfSymbol): void {
    const place = region.start + offset;
    const isSlot = GOT_RELATIVE.has(type);
    const target = this.addressOf(symbol) + (isSlot ? 0 : addend);
    this.relocations.set(place, { type, symbol, target });
    const [size, isRelative] = APPLIED.get(type) ?? [];
    if (size)
      this.write(
        region,
        place,
        size,
        (isSlot ? this.external(symbol.name) + addend : target) - (isRelative ? place : 0),
      );
  }

  private write(region: Region, address: number, size: 4 | 8, value: number): void {
    const field = new Cursor(region.bytes, address - region.start, `a relocation of '${region.name}'`).slice(size);
    field.writeInt32LE(value | 0);
    if (size === 8) field.writeInt32LE(Math.floor(value / 2 ** 32) | 0, 4);
  }
}
