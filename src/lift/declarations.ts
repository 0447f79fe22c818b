// Writes the directives that declare an object's sections and symbols.
//
//     .globl f                               # a symbol's declaration goes before all sections
//     .type f,@function
//     .section ".text.f","axG",@1,f,comdat   # a section's heading
//     .balign 16
//     .Lpart3:
//     f: ...
//     .size f,.L3_2a_c-f                     # a symbol's definition goes after all sections
import { quoted } from '../assembly/text/strings.js';
import { Cursor } from '../elf/bytes.js';
import { SectionFlag, SectionType, SymbolType, type Elf, type Section } from '../elf/elf.js';
import type { InputObject } from './input-object.js';
import { Order, type LiftedSection } from './lifted-section.js';
import {
  Binding,
  bindingOf,
  exactValueOf,
  rawSectionIndexOf,
  SpecialIndex,
  visibilityOf,
  type LiftedSymbol,
} from './symbols.js';
import type { Targets } from './targets.js';

const FLAG_LETTERS: readonly (readonly [number, string])[] = [
  [SectionFlag.alloc, 'a'],
  [SectionFlag.write, 'w'],
  [SectionFlag.execute, 'x'],
  [SectionFlag.merge, 'M'],
  [SectionFlag.strings, 'S'],
  [SectionFlag.linkOrder, 'o'],
  [SectionFlag.group, 'G'],
  [SectionFlag.tls, 'T'],
  [SectionFlag.retain, 'R'],
  [SectionFlag.large, 'l'],
  [SectionFlag.exclude, 'e'],
];

/** Any other binding is written as `.globl`. */
const BINDING_DIRECTIVES: Readonly<Record<number, string>> = { [Binding.local]: '.local', [Binding.weak]: '.weak' };
/** By the value of the visibility. The default needs no directive. */
const VISIBILITY_DIRECTIVES = [undefined, '.internal', '.hidden', '.protected'];
const TYPE_NAMES: Readonly<Record<number, string>> = {
  [SymbolType.object]: 'object',
  [SymbolType.function]: 'function',
  [SymbolType.tls]: 'tls_object',
  [SymbolType.indirectFunction]: 'gnu_indirect_function',
};

/** A greater alignment would have the assembler fill its memory with padding. */
const MAX_ALIGNMENT = 2 ** 21;

/** What a byte of a name becomes if it is not valid UTF-8. */
const REPLACEMENT_CHARACTER = '\ufffd';

/** A group's section is a word of flags, and then a word for the index of each member. */
const GROUP_WORD_SIZE = 4;
const GRP_COMDAT = 1;

export interface SymbolDirectives {
  /** The bindings, visibilities and types, which go before the sections. */
  readonly declarations: string[];
  /** The values and sizes, which refer to labels and go after the sections. */
  readonly definitions: string[];
}

/** Maps the index of each section that is in a group to that group's section. */
export function groupsOf({ sections }: Elf): Map<number, Section> {
  const groups = new Map<number, Section>();
  for (const group of sections.filter(({ type }) => type === SectionType.group)) {
    const members = new Cursor(group.bytes, GROUP_WORD_SIZE, 'a section group');
    while (members.offset < group.size) groups.set(members.unsigned(GROUP_WORD_SIZE), group);
  }
  return groups;
}

export const isComdat = (group: Section): boolean => (group.bytes[0] & GRP_COMDAT) !== 0;

/** Writes the operands of `.section` that name a group: its signature, which is a symbol or a section, and its kind. */
function groupOperands({ elf, symbols }: InputObject, group: Section): string {
  const symbol: LiftedSymbol | undefined = symbols.all[group.info];
  const signature =
    symbol?.type === SymbolType.section ? quoted(Buffer.from(elf.sections[symbol.section ?? 0].name)) : symbol?.alias;
  return isComdat(group) ? `${signature},comdat` : `${signature}`;
}

/** Writes the operands of `.section` for the name, the flags and the type, and those that the flags call for. */
function sectionOperands(object: InputObject, { header }: LiftedSection): (string | number)[] {
  const { name, flags, type, entrySize, link } = header;
  const letters = FLAG_LETTERS.filter(([flag]) => flags & flag).map(([, letter]) => letter);
  const operands: (string | number)[] = [quoted(Buffer.from(name)), `"${letters.join('')}"`, `@${type}`];
  if (flags & SectionFlag.merge) operands.push(entrySize);
  if (flags & SectionFlag.linkOrder) operands.push(object.sections.get(link)?.startLabel ?? 0);
  return operands;
}

/** Returns the directives that open each section, and refuses a section that no directive can declare. */
export function declareSections(object: InputObject): Map<LiftedSection, string[]> {
  const groups = groupsOf(object.elf);
  const declared = new Set<string>();
  const headings = new Map<LiftedSection, string[]>();
  for (const section of object.sections.values()) {
    const { name } = section.header;
    const alignment = section.header.alignment || 1;
    if (name.includes(REPLACEMENT_CHARACTER)) object.refuse({ section, offset: 0 }, "the section's name is not UTF-8");
    if (alignment > MAX_ALIGNMENT || !Number.isInteger(Math.log2(alignment)))
      object.refuse({ section, offset: 0 }, `the section's alignment of ${alignment} is not supported`);

    const operands = sectionOperands(object, section);
    const group = groups.get(section.index);
    const ofGroup = group && groupOperands(object, group);
    if (ofGroup !== undefined) operands.push(ofGroup);
    // The assembler would merge two sections that have the same name and group.
    const identity = `${name} ${ofGroup}`;
    if (declared.has(identity)) operands.push('unique', section.index);
    declared.add(identity);
    headings.set(section, [`.section ${operands.join()}`, `.balign ${alignment}`, `${section.startLabel}:`]);
  }
  return headings;
}

/** Writes the directives for a symbol's binding, visibility and type. */
function declare(symbol: LiftedSymbol): string[] {
  const { alias } = symbol;
  const binding = bindingOf(symbol);
  const visibility = VISIBILITY_DIRECTIVES[visibilityOf(symbol)];
  const type = binding === Binding.gnuUnique ? 'gnu_unique_object' : TYPE_NAMES[symbol.type];
  const lines = [`${BINDING_DIRECTIVES[binding] ?? '.globl'} ${alias}`];
  if (visibility) lines.push(`${visibility} ${alias}`);
  if (type) lines.push(`.type ${alias},@${type}`);
  return lines;
}

/** Writes the directive for a common symbol, whose value is its alignment. */
function defineCommon(symbol: LiftedSymbol): string {
  const operands = `${symbol.alias},${symbol.size},${symbol.value}`;
  if (symbol.type === SymbolType.tls) return `.tls_common ${operands}`;
  return rawSectionIndexOf(symbol) === SpecialIndex.common ? `.comm ${operands}` : `.largecomm ${operands}`;
}

/**
 * Writes the directives for a symbol's value and size. If the symbol moves with the code, it is inserted as a label
 * instead, and its size becomes the distance to a label at its end.
 */
function define(object: InputObject, targets: Targets, symbol: LiftedSymbol): string[] {
  const { alias, name, value, size } = symbol;
  const index = rawSectionIndexOf(symbol);
  if (index === SpecialIndex.common || index === SpecialIndex.largeCommon) return [defineCommon(symbol)];
  const fixedSize = size === 0 ? [] : [`.size ${alias},${size}`];
  if (index === SpecialIndex.absolute) return [`.set ${alias},${exactValueOf(symbol)}`, ...fixedSize];
  const section = object.sectionOf(symbol);
  if (!section) return fixedSize;
  if (!section.layoutMayChange || targets.staysAtOldAddress({ section, offset: value }))
    return [`.set ${alias},${section.startLabel}+${value}`, ...fixedSize];

  if (value + size > section.header.size)
    object.refuse({ section, offset: 0 }, `the symbol '${name}' reaches past the section`);
  section.insert(value, Order.symbol, `${alias}:`);
  return size === 0 ? [] : [`.size ${alias},${section.label(value + size, Order.endOfPrevious)}-${alias}`];
}

/**
 * Writes the directives for all symbols. They keep the order of the table, so that each local symbol stays after the
 * `.file` of its source. A symbol in a dropped section is dropped with it, unless other files may need it.
 */
export function declareSymbols(object: InputObject, targets: Targets): SymbolDirectives {
  const declarations: string[] = [];
  const definitions: string[] = [];
  // The first entry of the table is no symbol.
  for (const symbol of object.symbols.all.slice(1)) {
    const { alias, name, type, section, global } = symbol;
    if (type === SymbolType.section) continue;
    if (type === SymbolType.file) {
      declarations.push(`.file "${alias}"`);
    } else if (section === undefined || object.sections.has(section)) {
      declarations.push(...declare(symbol));
      definitions.push(...define(object, targets, symbol));
    } else {
      // A group's signature may be defined in the group's own section, and the assembler makes that again.
      const dropped = object.elf.sections[section];
      if (global && dropped.type !== SectionType.group)
        object.refuse(undefined, `the symbol '${name}' is in '${dropped.name}', which cannot be kept`);
    }
  }
  return { declarations, definitions };
}
