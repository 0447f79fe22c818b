// Checks a lift: does its text, assembled with no change, give the object that it was lifted from?
//
// The two files cannot be compared byte for byte, since the assembler numbers sections and symbols in its own order. So
// each is reduced to a set of facts that use names in place of numbers, and the two sets must be equal. For example:
//
//     the relocation at '.text'+5      ->     R_X86_64_PLT32, "g", not weak, -4
import { SectionFlag, SymbolType, type Elf, type Section } from '../elf/elf.js';
import type { Image, Region } from '../elf/image.js';
import { R_X86_64_GOTPCREL, R_X86_64_GOTPCRELX, refersToGotSlot } from '../elf/relocation-types.js';
import type { Relocation } from '../elf/relocations.js';
import { readDescriptions, type Description } from '../elf/unwind.js';
import { groupsOf, isComdat } from './declarations.js';
import { rulesOf } from './frames.js';
import { isKept, relocationsOfKeptSections } from './kept-sections.js';
import { liftedRowsOf } from './lines.js';
import { bindingOf, exactValueOf, rawSectionIndexOf, Symbols, visibilityOf, type LiftedSymbol } from './symbols.js';

/** GNU as makes these sections whether or not it is asked to. */
const DEFAULT_SECTION = /^\.(?:text|data|bss)$/;

/** Describes a section's group: "COMDAT 'f'" or "group 'f'". Its signature is the name of a symbol or of a section. */
function describeGroup(elf: Elf, symbols: readonly LiftedSymbol[], group: Section): string {
  const symbol: LiftedSymbol | undefined = symbols[group.info];
  const signature = symbol?.type === SymbolType.section ? elf.sections[symbol.section!]?.name : symbol?.name;
  return `${isComdat(group) ? 'COMDAT' : 'group'} '${signature}'`;
}

/**
 * Gives each section that is to be compared a unique name, by its index: its own name, its group, and a serial number
 * if those are not enough. A default section that is empty and unused is left out.
 */
function nameSections(elf: Elf, symbols: readonly LiftedSymbol[]): Map<number, string> {
  const groups = groupsOf(elf);
  const withSymbols = new Set(symbols.filter(({ type }) => type !== SymbolType.section).map(({ section }) => section));
  const occurrences = new Map<string, number>();
  const names = new Map<number, string>();
  for (const [index, section] of elf.sections.entries()) {
    const group = groups.get(index);
    const isUnusedDefault =
      DEFAULT_SECTION.test(section.name) && section.size === 0 && !group && !withSymbols.has(index);
    if (!isKept(section) || isUnusedDefault) continue;
    const name = group ? `'${section.name}' of ${describeGroup(elf, symbols, group)}` : `'${section.name}'`;
    const occurrence = (occurrences.get(name) ?? 0) + 1;
    occurrences.set(name, occurrence);
    names.set(index, occurrence === 1 ? name : `${name} number ${occurrence}`);
  }
  return names;
}

/** All that matters of one object to a linker, an unwinder or a reader of line tables. */
class ObjectFacts {
  /** The facts as text, by their subject. A subject is worded so that it can go into a message. */
  readonly bySubject = new Map<string, string>();
  private readonly symbols: readonly LiftedSymbol[];
  private readonly sectionNames: ReadonlyMap<number, string>;
  private readonly sectionIndices: ReadonlyMap<Region, number>;

  constructor(
    private readonly image: Image,
    hasLines: boolean,
  ) {
    const { elf } = image;
    this.symbols = new Symbols(elf).all;
    this.sectionNames = nameSections(elf, this.symbols);
    this.sectionIndices = new Map(Array.from(image.regionOfSection, ([index, region]) => [region, index]));

    // Unwind records can be encoded in several ways, so they are compared by their rules, and not by their bytes.
    const records = readDescriptions(image);
    const unwindSections = new Set(records.map(({ place }) => image.regionAt(place)!.section));
    const relocations = relocationsOfKeptSections(elf);
    for (const [index, name] of this.sectionNames) {
      const section = elf.sections[index];
      if (!unwindSections.has(section)) this.addSection(name, section, relocations.get(index) ?? []);
    }
    for (const symbol of this.symbols.slice(1)) this.addSymbol(symbol);
    for (const record of records) this.addUnwindRecord(record);
    for (const { section, offset, ...row } of hasLines ? liftedRowsOf(elf) : [])
      this.add(`the source line at ${this.sectionNames.get(section)}+${offset}`, [row]);
  }

  /**
   * Adds a fact. A subject may have several, as two local symbols may share a name. They are kept sorted, one on each
   * line.
   */
  private add(subject: string, values: readonly unknown[]): void {
    const earlier = this.bySubject.get(subject)?.split('\n') ?? [];
    this.bySubject.set(subject, [...earlier, JSON.stringify(values)].sort().join('\n'));
  }

  private addSection(name: string, section: Section, relocations: readonly Relocation[]): void {
    const { type, flags, size, alignment, entrySize, link, bytes } = section;
    const mergedEntrySize = flags & SectionFlag.merge ? entrySize : 0;
    const linkedSection = flags & SectionFlag.linkOrder ? this.sectionNames.get(link) : undefined;
    this.add(`the header of section ${name}`, [type, flags, size, alignment || 1, mergedEntrySize, linkedSection]);
    this.bySubject.set(`the contents of section ${name}`, bytes.toString('latin1'));
    for (const relocation of relocations)
      this.add(`the relocation at ${name}+${relocation.offset}`, this.describeRelocation(relocation));
  }

  /** Reduces a relocation to what it means to a linker. */
  private describeRelocation({ type, symbol: index, addend }: Relocation): unknown[] {
    const symbol = this.symbols[index];
    // A branch through the GOT is going to be rewritten, so it does not matter whether a linker could have relaxed it.
    const plainType = type === R_X86_64_GOTPCRELX ? R_X86_64_GOTPCREL : type;
    if (symbol.global || symbol.section === undefined)
      return [plainType, symbol.rawName.toString('latin1'), symbol.weak, addend];

    // An assembler may write a local symbol as its section plus an offset. That means the same, unless the linker looks
    // at the symbol apart from the addend: to find a piece of a mergeable section, or to make a GOT slot.
    const isMergeable = (this.image.elf.sections[symbol.section].flags & SectionFlag.merge) !== 0;
    const target = isMergeable || refersToGotSlot(type) ? [symbol.value, addend] : [symbol.value + addend];
    const isIfunc = symbol.type === SymbolType.indirectFunction;
    return [plainType, this.sectionNames.get(symbol.section), isIfunc, ...target];
  }

  private addSymbol(symbol: LiftedSymbol): void {
    const { name, rawName, type, section, size, weak, defined } = symbol;
    const isInDroppedSection = section !== undefined && !this.sectionNames.has(section);
    // These have no effect but through a relocation, so an assembler is free to add or to omit them.
    const isOptional = !defined && (weak || name === '_GLOBAL_OFFSET_TABLE_');
    if (type === SymbolType.section || isInDroppedSection || isOptional) return;
    const definedIn = section === undefined ? rawSectionIndexOf(symbol) : this.sectionNames.get(section);
    const attributes = [type, bindingOf(symbol), visibilityOf(symbol)];
    this.add(`the symbol '${name}'`, [
      rawName.toString('latin1'),
      ...attributes,
      definedIn,
      String(exactValueOf(symbol)),
      size,
    ]);
  }

  private addUnwindRecord(record: Description): void {
    const { start, end, table, common } = record;
    const pointer = common.personality && this.image.relocations.get(common.personality.place);
    const personality = pointer && `${common.personality!.encoding} ${this.describeAddress(pointer.target)}`;
    const isSignalFrame = common.augmentation.includes('S');
    const rules = rulesOf(record).map(({ from, directive }) => `${from - start} ${directive}`);
    const values = [end - start, personality, this.describeAddress(table), isSignalFrame, common.returnRegister, rules];
    this.add(`the unwind record at ${this.describeAddress(start)}`, values);
  }

  /** Describes an address of the image by its section and offset, or by the undefined symbol that it stands for. */
  private describeAddress(address: number): string {
    const region = this.image.regionAt(address);
    if (!region) return `${this.image.externals.get(address)}`;
    return `${this.sectionNames.get(this.sectionIndices.get(region)!)}+${address - region.start}`;
  }
}

/** Lists, in words, what is not the same in the two objects. Line tables are compared only if the lift `hasLines`. */
export function differences(input: Image, assembled: Image, hasLines: boolean): string[] {
  const expected = new ObjectFacts(input, hasLines).bySubject;
  const actual = new ObjectFacts(assembled, hasLines).bySubject;
  const subjects = new Set([...expected.keys(), ...actual.keys()]);
  return [...subjects].filter((subject) => expected.get(subject) !== actual.get(subject));
}
