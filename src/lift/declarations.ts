// The directives that declare an object's sections and symbols.
import { quoted } from '../assembly/text/strings.js';
import { Cursor } from '../elf/bytes.js';
import { SectionFlag, SectionType, SymbolType, type Elf, type Section } from '../elf/elf.js';
import type { Original } from './input-object.js';
import { Phase, type Part } from './lifted-section.js';
import { bindingOf, exactValueOf, Special, specialOf, visibilityOf, type LiftedSymbol } from './symbols.js';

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

const BINDINGS: Readonly<Record<number, string>> = { 0: '.local', 1: '.globl', 2: '.weak', 10: '.globl' };
const UNIQUE = 10;
const VISIBILITIES = [undefined, '.internal', '.hidden', '.protected'];
const TYPES: Readonly<Record<number, string>> = {
  [SymbolType.object]: 'object',
  [SymbolType.function]: 'function',
  [SymbolType.tls]: 'tls_object',
  [SymbolType.indirectFunction]: 'gnu_indirect_function',
};

/** More would have the assembler fill its memory with padding. */
const STRICTEST_ALIGNMENT = 2 ** 21;

/** The group of each section that is in one. */
export function groupsOf({ sections }: Elf): Map<number, Section> {
  const groups = new Map<number, Section>();
  for (const group of sections.filter(({ type }) => type === SectionType.group))
    for (const at = new Cursor(group.bytes, 4, 'a section group'); at.offset < group.size;)
      groups.set(at.unsigned(4), group);
  return groups;
}

export const isComdat = ({ bytes }: Section): boolean => (bytes[0] & 1) !== 0;

/** The directives that open each section. */
export function declareSections(original: Original): Map<Part, string[]> {
  const { elf, parts, symbols } = original;
  const groups = groupsOf(elf);
  const seen = new Set<string>();
  const signatureOf = (group: Section): string => {
    const symbol: LiftedSymbol | undefined = symbols.all[group.info];
    const name = symbol?.type === SymbolType.section ? elf.sections[symbol.section ?? 0].name : undefined;
    return (name === undefined ? symbol?.alias : quoted(Buffer.from(name))) + (isComdat(group) ? ',comdat' : '');
  };
  const declare = (part: Part): string[] => {
    const { name, flags, type, entrySize, link } = part.section;
    const alignment = part.section.alignment || 1;
    const group = groups.get(part.index);
    if (name.includes('\ufffd')) original.refuse(part, 0, "the section's name is not UTF-8");
    if (alignment > STRICTEST_ALIGNMENT || !Number.isInteger(Math.log2(alignment)))
      original.refuse(part, 0, `the section's alignment of ${alignment} is not supported`);
    const key = `${name} ${group && signatureOf(group)}`;
    const operands = [
      quoted(Buffer.from(name)),
      `"${FLAG_LETTERS.flatMap(([flag, letter]) => (flags & flag ? letter : [])).join('')}"`,
      `@${type}`,
      ...(flags & SectionFlag.merge ? [entrySize] : []),
      ...(flags & SectionFlag.linkOrder ? [parts.get(link)?.origin ?? 0] : []),
      ...(group ? [signatureOf(group)] : []),
      ...(seen.has(key) ? ['unique', part.index] : []),
    ];
    seen.add(key);
    return [`.section ${operands.join()}`, `.balign ${alignment}`, `${part.origin}:`];
  };
  return new Map([...parts.values()].map((part) => [part, declare(part)]));
}

/** Gives the directives that go anywhere, and notes the label in its section. */
function define(original: Original, symbol: LiftedSymbol): string[] {
  const { alias, name, value, size, section } = symbol;
  const part = original.parts.get(section ?? -1);
  const special = specialOf(symbol);
  if (special === Special.common || special === Special.largeCommon) {
    const directive = symbol.type === SymbolType.tls ? 'tls_common' : special === Special.common ? 'comm' : 'largecomm';
    return [`.${directive} ${alias},${size},${value}`];
  }
  const sized = (text: string | number): string[] => (size === 0 ? [] : [`.size ${alias},${text}`]);
  if (special === Special.absolute) return [`.set ${alias},${exactValueOf(symbol)}`, ...sized(size)];
  if (!part) return sized(size);
  if (!part.isElastic) return [`.set ${alias},${part.origin}+${value}`, ...sized(size)];
  if (value + size > part.section.size) original.refuse(part, 0, `the symbol '${name}' reaches past the section`);
  part.note(value, Phase.symbol, `${alias}:`);
  return size === 0 ? [] : sized(`${part.label(value + size, Phase.close)}-${alias}`);
}

/** In the table's order, which keeps each local symbol under its source file. */
export function declareSymbols(original: Original): { first: string[]; last: string[] } {
  const { elf, parts, symbols } = original;
  const [first, last]: string[][] = [[], []];
  for (const symbol of symbols.all.slice(1)) {
    const { alias, name, type, section, global } = symbol;
    if (type === SymbolType.file) first.push(`.file "${alias}"`);
    if (type === SymbolType.section || type === SymbolType.file) continue;
    if (section !== undefined && !parts.has(section)) {
      if (global && elf.sections[section].type !== SectionType.group)
        original.refuse(
          undefined,
          0,
          `the symbol '${name}' is in '${elf.sections[section].name}', which cannot be kept`,
        );
      continue;
    }
    const visibility = VISIBILITIES[visibilityOf(symbol)];
    const kind = bindingOf(symbol) === UNIQUE ? 'gnu_unique_object' : TYPES[type];
    first.push(`${BINDINGS[bindingOf(symbol)] ?? '.globl'} ${alias}`);
    if (visibility) first.push(`${visibility} ${alias}`);
    if (kind) first.push(`.type ${alias},@${kind}`);
    last.push(...define(original, symbol));
  }
  return { first, last };
}
