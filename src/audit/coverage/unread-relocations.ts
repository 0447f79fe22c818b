// The relocations that were not read. Any of them may give out an address in code, and so make an entry of it.
import { hex } from '../../elf/bytes.js';
import { SectionFlag, SectionType, type Elf, type Section } from '../../elf/elf.js';
import type { Image } from '../../elf/image.js';
import { isRelocationTable } from '../../elf/relocations.js';
import { readLoaderTags, readSegments, SegmentType, Tag } from '../../elf/segments.js';
import type { CoverageGap } from './find-gaps.js';

/** Each table that the dynamic section may name: the tags of its address and size, and its type as a section. */
const DYNAMIC_TABLES: readonly (readonly [address: number, size: number | undefined, type: number])[] = [
  [Tag.rela, Tag.relaSize, SectionType.rela],
  [Tag.rel, Tag.relSize, SectionType.rel],
  [Tag.relr, Tag.relrSize, SectionType.relr],
  [Tag.crel, undefined, SectionType.crel],
  [Tag.androidRel, Tag.androidRelSize, SectionType.androidRel],
  [Tag.androidRela, Tag.androidRelaSize, SectionType.androidRela],
  [Tag.androidRelr, Tag.androidRelrSize, SectionType.androidRelr],
];

/** The types after RELR that are known to hold no relocations: LLVM's, GNU's and Sun's, and x86-64's unwind tables. */
function isOtherKnownType(type: number): boolean {
  return (type >= 0x6fff4c00 && type <= 0x6fff4cff) || (type >= 0x6ffffff4 && type <= 0x70000001);
}

function doubt(reason: string, remedy: string, address?: number): CoverageGap {
  return { cause: 'relocations', reason, remedy, address };
}

/** A table of an unknown type shows itself by its name, or by naming a symbol table or a section to apply to. */
function isUnreadTable(section: Section, { sections, relocatable }: Elf): boolean {
  const { type, name, flags, link, info, size } = section;
  if (size === 0 || isRelocationTable(section) || isOtherKnownType(type)) return false;
  const loaded = SectionFlag.alloc | SectionFlag.execute;
  if (isRelocationTable({ ...section, flags: 0 }))
    return ((relocatable ? sections[info]?.flags : flags) & loaded) !== 0;
  if (type <= SectionType.relr) return false;
  const namesSymbols = sections[link]?.type === SectionType.symtab || sections[link]?.type === SectionType.dynsym;
  return namesSymbols || (flags & SectionFlag.infoLink) !== 0 || /^\.c?rel/.test(name);
}

/** Whether loaded sections of this type, one after another, are the bytes from `start` on. */
function isCovered({ sections }: Elf, type: number, start: number, size: number): boolean {
  const tables = sections.filter((each) => each.type === type && each.flags & SectionFlag.alloc && each.size > 0);
  for (let next = start; next < start + size;) {
    const table = tables.find(({ address }) => address === next);
    if (!table) return false;
    next += table.size;
  }
  return true;
}

function uncoveredTables(elf: Elf): CoverageGap[] {
  const tags = readLoaderTags(elf);
  const pltType = DYNAMIC_TABLES.find(([tag]) => tag === tags.get(Tag.pltRelocationsForm))?.[2] ?? SectionType.rela;
  const tables = [
    ...DYNAMIC_TABLES,
    [Tag.pltRelocations, Tag.pltRelocationsSize, pltType] as const,
    [Tag.symbols, undefined, SectionType.dynsym] as const,
  ];
  const named = tables.flatMap(([tag, sizeTag, type]) => {
    const start = tags.get(tag);
    return start === undefined ? [] : [{ type, start, size: tags.get(sizeTag ?? NaN) ?? 1 }];
  });
  const dynamic = readSegments(elf)
    .filter(({ type, bytes }) => type === SegmentType.dynamic && bytes.length > 0)
    .map(({ address }) => ({ type: SectionType.dynamic, start: address, size: 1 }));
  return [...dynamic, ...named]
    .filter(({ type, start, size }) => !isCovered(elf, type, start, size))
    .map(({ start }) =>
      doubt(
        `the loader is given a table at ${hex(start)} that no section of its type covers`,
        'audit the file as the linker wrote it',
      ),
    );
}

export function unreadRelocations({ elf, unread }: Image): CoverageGap[] {
  const tables = elf.sections
    .filter((section) => isUnreadTable(section, elf))
    .map(({ name, type }) =>
      doubt(
        `'${name}' may hold relocations in a form that is not understood (section type ${hex(type)})`,
        'build with plain RELA relocations',
      ),
    );
  const oneOfEach = new Map(unread.map((each) => [`${each.type} ${each.table}`, each]));
  const types = Array.from(oneOfEach.values(), ({ table, type, place }) =>
    doubt(
      `'${table}' has a relocation of type ${type}, which cannot be followed`,
      elf.relocatable ? 'audit the linked file' : 'build position-independent code, without text relocations',
      place,
    ),
  );
  return [...tables, ...uncoveredTables(elf), ...types];
}
