// Proves a lift: the object that its text assembles to must be the original. Each object is described on its own, in
// terms that do not depend on the order of its tables, and the descriptions are compared.
import { SectionFlag, SymbolType, type Elf, type Section } from '../elf/elf.js';
import type { Image } from '../elf/image.js';
import { R_X86_64_GOTPCREL, R_X86_64_GOTPCRELX, refersToGotSlot } from '../elf/relocation-types.js';
import type { Relocation } from '../elf/relocations.js';
import { readDescriptions } from '../elf/unwind.js';
import { groupsOf, isComdat } from './declarations.js';
import { rulesOf } from './frames.js';
import { carriedRows } from './lines.js';
import { isCarriedOver, relocationsOf } from './input-object.js';
import { bindingOf, exactValueOf, specialOf, Symbols, visibilityOf, type LiftedSymbol } from './symbols.js';

/** Each fact by what it is about. */
type Facts = Map<string, string>;

/** GNU as makes these whether or not it is asked to. */
const ALWAYS_MADE = /^\.(?:text|data|bss)$/;

class Description {
  readonly facts: Facts = new Map();
  private readonly elf: Elf;
  private readonly symbols: readonly LiftedSymbol[];
  /** What each section that counts is called. */
  private readonly keys = new Map<number, string>();

  constructor(
    private readonly image: Image,
    hasLines: boolean,
  ) {
    const elf = (this.elf = image.elf);
    this.symbols = new Symbols(elf).all;
    this.nameSections();
    const records = readDescriptions(image);
    const frames = new Set(records.map(({ place }) => image.regionAt(place)!.section));
    const relocations = relocationsOf(elf, isCarriedOver);
    for (const [index, key] of this.keys) {
      const section = elf.sections[index];
      if (!frames.has(section)) this.describeSection(key, section, relocations.get(index) ?? []);
    }
    for (const symbol of this.symbols.slice(1)) this.describeSymbol(symbol);
    const indices = new Map([...image.regionOfSection].map(([index, region]) => [region, index]));
    const placeOf = (address: number): string => {
      const region = image.regionAt(address);
      return region
        ? `${this.keys.get(indices.get(region)!)}+${address - region.start}`
        : `${image.externals.get(address)}`;
    };
    for (const record of records) {
      const { start, end, table, common } = record;
      const personality = common.personality && image.relocations.get(common.personality.place);
      const rules = rulesOf(record).map(([from, rule]) => `${from - start} ${rule}`);
      const pointers = [
        personality && `${common.personality!.encoding} ${placeOf(personality.target)}`,
        placeOf(table),
      ];
      const isSignal = common.augmentation.includes('S');
      this.add(`the unwind record at ${placeOf(start)}`, [
        end - start,
        ...pointers,
        isSignal,
        common.returnRegister,
        rules,
      ]);
    }
    for (const { section, offset, ...row } of hasLines ? carriedRows(elf) : [])
      this.add(`the source line at ${this.keys.get(section)}+${offset}`, [row]);
  }

  private add(subject: string, values: readonly unknown[]): void {
    const all = [...(this.facts.get(subject)?.split('\n') ?? []), JSON.stringify(values)];
    this.facts.set(subject, all.sort().join('\n'));
  }

  private nameSections(): void {
    const { elf, symbols } = this;
    const groups = groupsOf(elf);
    const counts = new Map<string, number>();
    const used = new Set(symbols.flatMap(({ type, section }) => (type === SymbolType.section ? [] : section)));
    for (const [index, section] of elf.sections.entries()) {
      const group = groups.get(index);
      const isIdle = ALWAYS_MADE.test(section.name) && section.size === 0 && !group && !used.has(index);
      if (!isCarriedOver(section) || isIdle) continue;
      const signature = group && symbols[group.info];
      const groupName =
        signature?.type === SymbolType.section ? elf.sections[signature.section!]?.name : signature?.name;
      const name = `'${section.name}'${group ? ` of ${isComdat(group) ? 'COMDAT' : 'group'} '${groupName}'` : ''}`;
      counts.set(name, (counts.get(name) ?? 0) + 1);
      this.keys.set(index, counts.get(name) === 1 ? name : `${name} number ${counts.get(name)}`);
    }
  }

  /** A local symbol and its section are the same to a linker, unless it merges the section or looks the symbol up. */
  private describeRelocation({ type, symbol: number, addend }: Relocation): unknown[] {
    const { global, weak, section, value, type: kind, rawName } = this.symbols[number];
    // A branch through the GOT is rewritten, so whether a linker could have relaxed it is of no account.
    const meaning = type === R_X86_64_GOTPCRELX ? R_X86_64_GOTPCREL : type;
    if (global || section === undefined) return [meaning, rawName.toString('latin1'), weak, addend];
    const isWhole = this.elf.sections[section].flags & SectionFlag.merge || refersToGotSlot(type);
    const isIndirect = kind === SymbolType.indirectFunction;
    return [meaning, this.keys.get(section), isIndirect, ...(isWhole ? [value, addend] : [value + addend])];
  }

  private describeSection(key: string, section: Section, relocations: readonly Relocation[]): void {
    const { type, flags, size, alignment, entrySize, link, bytes } = section;
    const linked = flags & SectionFlag.linkOrder ? this.keys.get(link) : undefined;
    this.add(`the header of section ${key}`, [
      type,
      flags,
      size,
      alignment || 1,
      flags & SectionFlag.merge && entrySize,
      linked,
    ]);
    this.facts.set(`the contents of section ${key}`, bytes.toString('latin1'));
    for (const relocation of relocations)
      this.add(`the relocation at ${key}+${relocation.offset}`, this.describeRelocation(relocation));
  }

  private describeSymbol(symbol: LiftedSymbol): void {
    const { name, rawName, type, section, size, weak, defined } = symbol;
    if (type === SymbolType.section || (section !== undefined && !this.keys.has(section))) return;
    // Neither has any effect but through a relocation.
    if (!defined && (weak || name === '_GLOBAL_OFFSET_TABLE_')) return;
    const place = section === undefined ? specialOf(symbol) : this.keys.get(section);
    const value = String(exactValueOf(symbol));
    this.add(`the symbol '${name}'`, [
      rawName.toString('latin1'),
      type,
      bindingOf(symbol),
      visibilityOf(symbol),
      place,
      value,
      size,
    ]);
  }
}

/** What is not the same in the two, in words. */
export function differences(original: Image, assembled: Image, hasLines: boolean): string[] {
  const [before, after] = [original, assembled].map((image) => new Description(image, hasLines).facts);
  return [...new Set([...before.keys(), ...after.keys()])].filter(
    (subject) => before.get(subject) !== after.get(subject),
  );
}
