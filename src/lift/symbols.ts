// The names by which the lifted text knows an object's symbols.
//
// ELF allows names that an assembler would misread, and local symbols that share a name. Each such symbol gets a
// placeholder in the text, and its own name back in the assembled object. So no name is ever read as assembly.
//
//     "memcpy@GLIBC_2.14"     is written as     __mirfence_symbol_7
import { quoted } from '../assembly/text/strings.js';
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
import { START_LABEL_PREFIX } from './lifted-section.js';

/** The size of an `Elf64_Sym`, and the offsets of its fields. */
const ENTRY_SIZE = 24;
const Field = { st_name: 0, st_info: 4, st_other: 5, st_shndx: 6, st_value: 8 } as const;

/** `st_info` has the binding in its high four bits, and the type in its low four. `st_other` has the visibility. */
const BINDING_SHIFT = 4;
const VISIBILITY_MASK = 3;

/** The offset in the ELF header of the byte that says whether GNU's extensions, such as ifuncs, are used. */
const EI_OSABI = 7;

export const Binding = { local: 0, global: 1, weak: 2, gnuUnique: 10 } as const;

/** The values of `st_shndx` that stand for no section. */
export const SpecialIndex = { largeCommon: 0xff02, absolute: 0xfff1, common: 0xfff2 } as const;

/** Any other name could be taken for a local label, a number, a section or a symbol with a version. */
const PLAIN_NAME = /^[A-Za-z_][\w.$]*$/;
/** A name that is safe to write in quotation marks, if it is no section's. It must not pass for a local label. */
const QUOTABLE_NAME = /^(?!\.L|\.$)[\w.$@+-]+$/;
const PLACEHOLDER_PREFIX = '__mirfence_symbol_';

export interface LiftedSymbol extends ElfSymbol {
  /** What the text calls it: its own name, or a placeholder. */
  readonly alias: string;
  /** Its entry in the symbol table. This is a view of the file's bytes, and not a copy. */
  readonly entry: Buffer;
  /** The bytes of its name, which need not be UTF-8. */
  readonly rawName: Buffer;
}

export const bindingOf = ({ entry }: LiftedSymbol): number => entry[Field.st_info] >> BINDING_SHIFT;
export const visibilityOf = ({ entry }: LiftedSymbol): number => entry[Field.st_other] & VISIBILITY_MASK;
/** The index as it is stored, which may be a `SpecialIndex`. */
export const rawSectionIndexOf = ({ entry }: LiftedSymbol): number => entry.readUInt16LE(Field.st_shndx);
/** All 64 bits of the value, which an absolute symbol may need. */
export const exactValueOf = ({ entry }: LiftedSymbol): bigint => entry.readBigUInt64LE(Field.st_value);

function hasPlainName({ name, type }: ElfSymbol): boolean {
  return PLAIN_NAME.test(name) && !name.startsWith(PLACEHOLDER_PREFIX) && type !== SymbolType.file;
}

/** Chooses a distinct name for each symbol: its own where that is safe, and otherwise a placeholder with its index. */
function chooseAliases(symbols: readonly ElfSymbol[], sections: readonly Section[]): string[] {
  // The assembler has a symbol for each section, with that section's name.
  const taken = new Set(sections.map(({ name }) => name));
  const aliases = new Array<string>(symbols.length);
  // Global symbols are last in the table, and get the first choice.
  for (let index = symbols.length - 1; index >= 0; index--) {
    const symbol = symbols[index];
    aliases[index] = hasPlainName(symbol) && !taken.has(symbol.name) ? symbol.name : PLACEHOLDER_PREFIX + index;
    taken.add(aliases[index]);
  }
  return aliases;
}

/** Changes a symbol's entry, in place, to that of its section's symbol, which is local and has no name. */
function makeSectionSymbol({ entry }: LiftedSymbol): void {
  entry.writeUInt32LE(0, Field.st_name);
  entry[Field.st_info] = (Binding.local << BINDING_SHIFT) | SymbolType.section;
}

/** Gives a symbol, in place, the type and the visibility of the input's. Directives cannot express all of those. */
function copyAttributes(from: LiftedSymbol, to: LiftedSymbol): void {
  to.entry[Field.st_info] = (bindingOf(to) << BINDING_SHIFT) | from.type;
  to.entry[Field.st_other] = from.entry[Field.st_other];
}

export class Symbols {
  /** By their index in the table. */
  readonly all: readonly LiftedSymbol[];
  private readonly table: Section | undefined;

  constructor(private readonly elf: Elf) {
    const tables = elf.sections.filter(({ type }) => type === SectionType.symtab);
    if (tables.length > 1) throw new MalformedFile('this object has more than one symbol table');
    const [table] = tables;
    const symbols = readSymbols(elf, elf.sections.indexOf(table));
    const aliases = chooseAliases(symbols, elf.sections);
    this.table = table;
    this.all = symbols.map((symbol, index) => ({
      ...symbol,
      alias: aliases[index],
      entry: table.bytes.subarray(ENTRY_SIZE * index, ENTRY_SIZE * (index + 1)),
      rawName: rawNameOf(elf, table, index),
    }));
  }

  /**
   * Returns a copy of an object that was assembled from the text, in which each symbol has the input's name and type.
   */
  restore(assembled: Buffer): Buffer {
    const output = Buffer.from(assembled);
    const elf = readElf(output);
    const { all: outputSymbols, table } = new Symbols(elf);
    output[EI_OSABI] ||= this.elf.bytes[EI_OSABI];
    if (!table) return output;

    const inputByAlias = new Map(this.all.map((symbol) => [symbol.alias, symbol]));
    const stringTable = elf.sections[table.link];
    const addedNames: Buffer[] = [];
    let stringTableSize = stringTable.bytes.length;
    for (const symbol of outputSymbols) {
      // In a mergeable section, the assembler keeps the start label as a symbol, where the section's own is meant.
      if (symbol.name.startsWith(START_LABEL_PREFIX)) makeSectionSymbol(symbol);
      const input = symbol.type === SymbolType.section ? undefined : inputByAlias.get(symbol.name);
      if (!input) continue;
      copyAttributes(input, symbol);
      if (!symbol.name.startsWith(PLACEHOLDER_PREFIX)) continue;
      // The real name is appended to the string table, with its terminating zero.
      symbol.entry.writeUInt32LE(stringTableSize, Field.st_name);
      addedNames.push(input.rawName, Buffer.alloc(1));
      stringTableSize += input.rawName.length + 1;
    }
    if (addedNames.length === 0) return output;
    return withContents(output, stringTable, Buffer.concat([stringTable.bytes, ...addedNames]));
  }

  /**
   * Returns lifted text with each symbol under its own name, for a user to assemble. If a name cannot be written so that
   * every assembler reads it back, a local symbol keeps its placeholder, and any other is returned instead.
   */
  spellOut(text: string): string | LiftedSymbol {
    let spelt = text;
    const taken = new Set([...this.all.map(({ alias }) => alias), ...this.elf.sections.map(({ name }) => name)]);
    for (const symbol of this.all.slice(1)) {
      const { alias, name, rawName, type } = symbol;
      if (alias === name || type === SymbolType.section) continue;
      if (type === SymbolType.file) spelt = spelt.replace(`"${alias}"`, () => quoted(rawName));
      else if (!taken.has(name) && QUOTABLE_NAME.test(name))
        spelt = spelt.replace(new RegExp(`${alias}(?!\\d)([\\w.]*)`, 'g'), (_, suffix) => `"${name}${suffix}"`);
      else if (bindingOf(symbol) !== Binding.local) return symbol;
    }
    return spelt;
  }

  /** Replaces each placeholder in a message with the name of its symbol. */
  withNames(message: string): string {
    const placeholders = new RegExp(`${PLACEHOLDER_PREFIX}(\\d+)`, 'g');
    return message.replace(placeholders, (placeholder, index) => this.all[index]?.name ?? placeholder);
  }
}
