// An ELF file as one address space with its relocations applied, so that objects and linked files look alike.
import { Cursor, hex, MalformedFile } from './bytes.js';
import {
  readRelocations,
  readSymbols,
  SectionFlag,
  SectionType,
  SymbolType,
  type Elf,
  type ElfSymbol,
  type Relocation,
  type Section,
} from './elf.js';
import { firstAtLeast, type Range } from './ranges.js';

export interface Region {
  readonly name: string;
  readonly start: number;
  readonly end: number;
  readonly executable: boolean;
  readonly bytes: Buffer;
}

export interface PlacedSymbol extends ElfSymbol {
  readonly address: number;
}

/** Where an object's sections are laid out from, and where its external symbols are put: both within 32-bit reach. */
const OBJECT_BASE = 0x10000;
const EXTERNAL_BASE = 0x70000000;
const EXTERNAL_SPACING = 16;

const R = {
  direct64: 1,
  pc32: 2,
  plt32: 4,
  globalData: 6,
  jumpSlot: 7,
  relative: 8,
  direct32: 10,
  signed32: 11,
  pc64: 24,
} as const;
const GOT_RELATIVE = new Set([9, 41, 42, 43]);

export class Image {
  readonly regions: Region[] = [];
  readonly symbols: PlacedSymbol[] = [];
  /** The names of external symbols and of GOT slots, by address. */
  readonly externals = new Map<number, string>();
  /** Addresses in code that data points to. */
  readonly codePointers: number[] = [];
  private readonly regionOfSection = new Map<number, Region>();
  private readonly externalAddresses = new Map<string, number>();

  constructor(private readonly elf: Elf) {
    let next = OBJECT_BASE;
    for (const [index, { name, flags, address, bytes }] of elf.sections.entries()) {
      if (!(flags & (SectionFlag.alloc | SectionFlag.execute)) || bytes.length === 0) continue;
      const start = elf.relocatable ? next : address;
      if (!Number.isSafeInteger(start + bytes.length))
        throw new MalformedFile(`section '${name}' is at an address above 2^53, which is unsupported`);
      // The gap keeps the end of one section from being the start of the next.
      next = (Math.floor((start + bytes.length) / 64) + 2) * 64;
      const region = {
        name,
        start,
        end: start + bytes.length,
        executable: (flags & SectionFlag.execute) !== 0,
        bytes: Buffer.from(bytes),
      };
      this.regions.push(region);
      this.regionOfSection.set(index, region);
    }
    this.regions.sort((a, b) => a.start - b.start);
    const tables = elf.sections.map((_, index) => readSymbols(elf, index));
    for (const symbol of tables.flat()) {
      if (this.regionOfSection.has(symbol.section ?? -1) && symbol.type !== SymbolType.section)
        this.symbols.push({ ...symbol, address: this.addressOf(symbol) });
    }
    for (const section of elf.sections) {
      if (section.type === SectionType.crel)
        throw new MalformedFile(
          'its relocations are in the compact CREL form, which is unsupported; audit the linked program',
        );
      if (section.type === SectionType.rela) this.relocate(section, tables[section.link] ?? []);
    }
  }

  regionAt(address: number): Region | undefined {
    const region: Region | undefined = this.regions[firstAtLeast(this.regions, ({ start }) => start, address + 1) - 1];
    return region && address < region.end ? region : undefined;
  }

  /** The range must start in a region, and is cut at that region's end. */
  bytesIn({ start, end }: Range): Buffer {
    const region = this.regionAt(start)!;
    return region.bytes.subarray(start - region.start, end - region.start);
  }

  /** The address as a disassembler shows it. */
  shown(address: number): string {
    return hex(address - (this.elf.relocatable ? (this.regionAt(address)?.start ?? 0) : 0));
  }

  private external(name: string): number {
    if (!this.externalAddresses.has(name)) {
      this.externalAddresses.set(name, EXTERNAL_BASE + EXTERNAL_SPACING * this.externalAddresses.size);
      this.externals.set(this.externalAddresses.get(name)!, name);
    }
    return this.externalAddresses.get(name)!;
  }

  private addressOf({ name, section, value }: ElfSymbol): number {
    if (!this.elf.relocatable) return value;
    const region = this.regionOfSection.get(section ?? -1);
    return region ? region.start + value : this.external(name);
  }

  private relocate(table: Section, symbols: readonly ElfSymbol[]): void {
    const target = this.regionOfSection.get(table.info);
    if (this.elf.relocatable ? !target : !(table.flags & SectionFlag.alloc)) return;
    for (const relocation of readRelocations(table)) {
      const symbol: ElfSymbol | undefined = symbols[relocation.symbol];
      if (!symbol && relocation.symbol !== 0)
        throw new MalformedFile(`a relocation in '${table.name}' names a symbol that does not exist`);
      if (this.elf.relocatable && symbol) this.applyStatic(target!, relocation, symbol);
      else if (relocation.type === R.relative)
        this.write(this.regionAt(relocation.offset), relocation.offset, 8, relocation.addend, true);
      else if (symbol && (relocation.type === R.jumpSlot || relocation.type === R.globalData))
        this.externals.set(relocation.offset, symbol.name);
    }
  }

  private applyStatic(region: Region, { offset, type, addend }: Relocation, symbol: ElfSymbol): void {
    const place = region.start + offset;
    const value = (GOT_RELATIVE.has(type) ? this.external(symbol.name) : this.addressOf(symbol)) + addend;
    if (type === R.direct64 || type === R.direct32 || type === R.signed32)
      this.write(region, place, type === R.direct64 ? 8 : 4, value, true);
    else if (type === R.pc32 || type === R.plt32 || type === R.pc64 || GOT_RELATIVE.has(type))
      this.write(region, place, type === R.pc64 ? 8 : 4, value - place, false);
  }

  private write(region: Region | undefined, address: number, size: 4 | 8, value: number, absolute: boolean): void {
    if (!region) return;
    const bytes = Buffer.alloc(8);
    bytes.writeBigUInt64LE(BigInt.asUintN(64, BigInt(value)));
    bytes.copy(new Cursor(region.bytes, address - region.start, `a relocation of '${region.name}'`).slice(size));
    if (absolute && /^\.(?:data|rodata|text)/.test(region.name) && this.regionAt(value)?.executable)
      this.codePointers.push(value);
  }
}
