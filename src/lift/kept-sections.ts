// Says which sections of an object the lifted text reproduces. The others are written anew by the assembler, or
// dropped.
import { MalformedFile } from '../elf/bytes.js';
import { SectionFlag, SectionType, type Elf, type Section } from '../elf/elf.js';
import { hasAddends, isRelocationTable, readRelocations, type Relocation } from '../elf/relocations.js';

/** Debug information and the like. It has offsets in the code that nothing marks, and a program runs without it. */
const DEBUG_SECTION = /^\.(?:z?debug|gnu\.debuglto_|stab|sframe$|llvm_bb_addr_map|gdb_index|ctf$|BTF)/;

/** LLVM's lists of symbol numbers, which would go out of date. They only allow a linker to optimise. */
const LINKER_HINT_SECTION = /^\.llvm(?:_addrsig|\.call-graph-profile)$/;

/** The record of an earlier hardening, which would go out of date too. */
const HARDENING_RECORD_SECTION = '.mirfence';

const STRUCTURAL_TYPES: readonly number[] = [
  SectionType.null,
  SectionType.symtab,
  SectionType.group,
  SectionType.symtabIndex,
];

export function isDebugSection({ name }: Section): boolean {
  return DEBUG_SECTION.test(name);
}

/** Whether the assembler makes the section itself, as it does the tables of symbols, names, groups and relocations. */
function isMadeByAssembler(section: Section): boolean {
  const isNameTable = section.type === SectionType.strtab && !(section.flags & SectionFlag.alloc);
  return STRUCTURAL_TYPES.includes(section.type) || isNameTable || isRelocationTable(section);
}

/** Whether the lifted text reproduces the section. */
export function isKept(section: Section): boolean {
  const { name } = section;
  const isDropped = isDebugSection(section) || LINKER_HINT_SECTION.test(name) || name === HARDENING_RECORD_SECTION;
  return !isDropped && !isMadeByAssembler(section);
}

/** Reads the relocations of the kept sections, by the index of the section that they apply to. */
export function relocationsOfKeptSections({ sections }: Elf): Map<number, Relocation[]> {
  const bySection = new Map<number, Relocation[]>();
  for (const table of sections.filter(isRelocationTable)) {
    const target: Section | undefined = sections[table.info];
    if (!target || !isKept(target)) continue;
    if (!hasAddends(table)) throw new MalformedFile(`'${table.name}' has relocations without addends`);
    bySection.set(table.info, (bySection.get(table.info) ?? []).concat(readRelocations(table)));
  }
  return bySection;
}
