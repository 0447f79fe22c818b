// Reads the values in an object's DWARF sections, where every offset and address is a relocation's.
import { inflateSync } from 'node:zlib';
import { Cursor, MalformedFile } from './bytes.js';
import { readSymbols, SectionFlag, type Elf, type ElfSymbol, type Section } from './elf.js';
import { hasAddends, isRelocationTable, readRelocations } from './relocations.js';

/** A number, or an offset in the section of that index. */
export interface Located {
  readonly section: number | undefined;
  readonly offset: number;
}

export const Form = { string: 0x08, implicitConstant: 0x21 } as const;

const STRING_OFFSETS = [0x0e, 0x1f];
const LEB128_FORMS = [0x0d, 0x0f, 0x15, 0x1a, 0x1b, 0x22, 0x23, 0x1f01, 0x1f02];

const withSize = (size: number, forms: readonly number[]): [number, number][] => forms.map((form) => [form, size]);

const SIZES = new Map([
  ...withSize(0, [0x19, Form.implicitConstant]),
  ...withSize(1, [0x0b, 0x0c, 0x11, 0x25, 0x29]),
  ...withSize(2, [0x05, 0x12, 0x26, 0x2a]),
  ...withSize(4, [0x06, 0x0e, 0x10, 0x13, 0x17, 0x1f, 0x28, 0x2c]),
  ...withSize(8, [0x01, 0x07, 0x14, 0x20]),
  ...withSize(16, [0x1e]),
]);

const ZLIB = 1;
const COMPRESSION_HEADER_SIZE = 24;
const LARGEST_SECTION = 2 ** 30;

function uncompressed({ name, flags, bytes }: Section): Buffer {
  if (!(flags & SectionFlag.compressed)) return bytes;
  try {
    if (bytes[0] === ZLIB)
      return inflateSync(bytes.subarray(COMPRESSION_HEADER_SIZE), { maxOutputLength: LARGEST_SECTION });
  } catch {
    // Reported below.
  }
  throw new MalformedFile(`'${name}' cannot be decompressed`);
}

export class DwarfReader extends Cursor {
  constructor(
    private readonly dwarf: Dwarf,
    private readonly section: number,
    offset: number,
  ) {
    super(dwarf.contentsOf(section), offset, 'the debug information');
  }

  located(size: 4 | 8): Located {
    const relocated = this.dwarf.relocationAt(this.section, this.offset);
    const offset = this.unsigned(size);
    return relocated ?? { section: undefined, offset };
  }

  /** Reads a unit's length, and gives where it ends. */
  endOfUnit(): number {
    const length = this.unsigned(4);
    if (length >= 0xfffffff0) throw new MalformedFile('64-bit DWARF is not supported');
    return this.offset + length;
  }

  /** A string that is given by its number stays that number. */
  value(form: number): string | Located {
    if (form === Form.string) return this.string();
    if (STRING_OFFSETS.includes(form)) return this.dwarf.at(this.located(4)).string();
    const size = SIZES.get(form);
    if (size === undefined && !LEB128_FORMS.includes(form))
      throw new MalformedFile(`DWARF form ${form} is not supported`);
    if (size === 4 || size === 8) return this.located(size);
    return {
      section: undefined,
      offset: size === undefined ? this.leb128() : this.slice(size).reduceRight((sum, byte) => sum * 256 + byte, 0),
    };
  }
}

export class Dwarf {
  private readonly contents = new Map<number, Buffer>();
  private readonly relocations = new Map<number, Map<number, Located>>();
  private symbols: ElfSymbol[] | undefined;

  constructor(private readonly elf: Elf) {}

  /** A reader at the start of each section of this name. */
  sectionsNamed(name: string): DwarfReader[] {
    return this.elf.sections.flatMap((each, section) => (each.name === name ? [this.at({ section, offset: 0 })] : []));
  }

  at({ section, offset }: Located): DwarfReader {
    if (section === undefined) throw new MalformedFile('an offset in the debug information has no relocation');
    return new DwarfReader(this, section, offset);
  }

  contentsOf(section: number): Buffer {
    if (!this.contents.has(section)) this.contents.set(section, uncompressed(this.elf.sections[section]));
    return this.contents.get(section)!;
  }

  relocationAt(section: number, offset: number): Located | undefined {
    if (!this.relocations.has(section)) {
      const table = this.elf.sections.find(
        (each) => each.info === section && isRelocationTable(each) && hasAddends(each),
      );
      const symbols = table ? (this.symbols ??= readSymbols(this.elf, table.link)) : [];
      const entries = (table ? readRelocations(table) : []).map(
        ({ offset: place, symbol, addend }): [number, Located] => [
          place,
          { section: symbols[symbol]?.section, offset: (symbols[symbol]?.value ?? 0) + addend },
        ],
      );
      this.relocations.set(section, new Map(entries));
    }
    return this.relocations.get(section)!.get(offset);
  }
}
