// An object's symbols as directives. One whose name an assembler could misread goes by a stand-in, which is put right
// in the object afterwards. So no user's text is ever read as assembly.
import { MalformedFile } from '../elf/bytes.js';
import { withContents } from '../elf/edit-sections.js';
import {
  rawNameOf,
  readElf,
  readSymbols,
  SectionType,
  SymbolType,
  type Elf,
  type ElfSymbol,
  type Section,
} from '../elf/elf.js';
import { ORIGIN } from './lifted-section.js';

const ENTRY_SIZE = 24;
const Entry = { name: 0, info: 4, other: 5, section: 6, value: 8 } as const;
const OPERATING_SYSTEM = 7;

export const Special = { largeCommon: 0xff02, absolute: 0xfff1, common: 0xfff2 } as const;

/** What is left out could be a local label, a number, a section's name or a version. */
const PLAIN_NAME = /^[A-Za-z_][\w.$]*$/;
const STAND_IN = '__mirfence_symbol_';

export interface LiftedSymbol extends ElfSymbol {
  /** What the text calls it. */
  readonly alias: string;
  /** Its entry in the table, and its name as that has it. */
  readonly entry: Buffer;
  readonly rawName: Buffer;
}

export const bindingOf = ({ entry }: LiftedSymbol): number => entry[Entry.info] >> 4;
export const visibilityOf = ({ entry }: LiftedSymbol): number => entry[Entry.other] & 3;
export const specialOf = ({ entry }: LiftedSymbol): number => entry.readUInt16LE(Entry.section);
export const exactValueOf = ({ entry }: LiftedSymbol): bigint => entry.readBigUInt64LE(Entry.value);

export class Symbols {
  /** By number. */
  readonly all: readonly LiftedSymbol[];
  private readonly table: Section | undefined;

  constructor(private readonly elf: Elf) {
    const index = elf.sections.findIndex(({ type }) => type === SectionType.symtab);
    if (elf.sections.findLastIndex(({ type }) => type === SectionType.symtab) !== index)
      throw new MalformedFile('this object has more than one symbol table');
    const table = (this.table = elf.sections[index]);
    // The assembler has a symbol for each section, by that one's name.
    const taken = new Set(elf.sections.map(({ name }) => name));
    // Global names come last, and have the first claim.
    const symbols = [...readSymbols(elf, index).entries()].reverse();
    this.all = symbols
      .map(([number, symbol]): LiftedSymbol => {
        const entry = table.bytes.subarray(ENTRY_SIZE * number, ENTRY_SIZE * (number + 1));
        const { name, type } = symbol;
        const isPlain = PLAIN_NAME.test(name) && !name.startsWith(STAND_IN) && type !== SymbolType.file;
        const alias = isPlain && !taken.has(name) ? name : STAND_IN + number;
        taken.add(alias);
        return { ...symbol, alias, entry, rawName: rawNameOf(elf, table, number) };
      })
      .reverse();
  }

  /** Gives each symbol of an object that was assembled from the text its own name, and the type that it had. */
  restore(assembled: Buffer): Buffer {
    const object = Buffer.from(assembled);
    const elf = readElf(object);
    const { all, table } = new Symbols(elf);
    object[OPERATING_SYSTEM] ||= this.elf.bytes[OPERATING_SYSTEM];
    if (!table) return object;
    const byAlias = new Map(this.all.map((symbol) => [symbol.alias, symbol]));
    const names = [elf.sections[table.link].bytes];
    let size = names[0].length;
    for (const { name, type, entry } of all) {
      // In a section that is merged, the assembler keeps this label where the section's own symbol is meant.
      if (name.startsWith(ORIGIN)) entry.fill(0, Entry.name, Entry.info)[Entry.info] = SymbolType.section;
      const original = type === SymbolType.section ? undefined : byAlias.get(name);
      if (!original) continue;
      entry[Entry.info] = (entry[Entry.info] & 0xf0) | original.type;
      entry[Entry.other] = original.entry[Entry.other];
      if (!name.startsWith(STAND_IN)) continue;
      entry.writeUInt32LE(size, Entry.name);
      names.push(original.rawName, Buffer.alloc(1));
      size += original.rawName.length + 1;
    }
    return names.length === 1 ? object : withContents(object, elf.sections[table.link], Buffer.concat(names));
  }

  /** For messages. */
  withNames(message: string): string {
    return message.replace(new RegExp(`${STAND_IN}(\\d+)`, 'g'), (alias, number) => this.all[number]?.name ?? alias);
  }
}
