// Says which sections of an object the lifted text reproduces. The others are written anew by the assembler, or
// dropped.
import { MalformedFile } from '../elf/bytes.js';
import { SectionFlag, SectionType, type Elf, type Section } from '../elf/elf.js';
import { hasAddends, isRelocationTable, readRelocations, type Relocation } from '../elf/relocations.js';

/** Debug information and the like. It has offsets in the code that nothing marks, and a program runs without it. */
const DEBUG_SECTION = /^\.(?:z?debug|gnu\.debuglto_|stab|llvm_bb_addr_map|gdb_index|ctf$|BTF)/;

/** LLVM's lists of symbol numbers, which would go out of date. They only allow a linker to optimise. */
const LINKER_HINT_SECTION = /^\.llvm(?:_addrsig|\.call-graph-profile)$/;

/** The record of an earlier hardening, which would go out of date too. */
const HARDENING_RECORD_SECTION = '.mirfence';

/** A compact form of the unwind records, for stack tracers. It is loaded, but would describe the old code. */
const STACK_TRACE_SECTION = '.sframe';

const STRUCTURAL_TYPES: readonly number[] = [
  SectionType.null,
  SectionType.symtab,
  SectionType.group,
  SectionType.symtabIndex,
];

export function isLoaded({ flags }: Section): boolean {
  return (flags & SectionFlag.alloc) !== 0;
}

/** A loaded section belongs to the program whatever its name, as rustc's `.debug_gdb_scripts` does. */
export function isDebugSection(section: Section): boolean {
  return !isLoaded(section) && DEBUG_SECTION.test(section.name);
}

export function isStackTraceSection({ name }: Section): boolean {
  return name === STACK_TRACE_SECTION;
}

/** Whether the assembler makes the section itself, as it does the tables of symbols, names, groups and relocations. */
function isMadeByAssembler(section: Section): boolean {
  const isNameTable = section.type === SectionType.strtab && !isLoaded(section);
  return STRUCTURAL_TYPES.includes(section.type) || isNameTable || isRelocationTable(section);
}

/** Whether the lifted text reproduces the section. */
export function isKept(section: Section): boolean {
  const { name } = section;
  if (isMadeByAssembler(section) || isStackTraceSection(section)) return false;
  if (isLoaded(section)) return true;
  return !isDebugSection(section) && !LINKER_HINT_SECTION.test(name) && name !== HARDENING_RECORD_SECTION;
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
