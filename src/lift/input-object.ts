// What the steps of lifting one object share.
import { MalformedFile } from '../elf/bytes.js';
import { SectionFlag, SectionType, type Elf, type Section } from '../elf/elf.js';
import { hasAddends, isRelocationTable, readRelocations, type Relocation } from '../elf/relocations.js';
import type { Program } from '../binary/program.js';
import { MirfenceError, Refusals, type Warning } from '../support/diagnostics.js';
import { Part } from './lifted-section.js';
import { Symbols } from './symbols.js';

/** These hold distances in the code that nothing marks. A program runs without them. */
export const DESCRIBES_OLD_CODE = /^\.(?:z?debug|gnu\.debuglto_|stab|sframe$|llvm_bb_addr_map|gdb_index|ctf$|BTF)/;

/** LLVM's lists of symbols by number, which only allow a linker to optimise. */
const HINTS = /^\.llvm(?:_addrsig|\.call-graph-profile)$/;

const STRUCTURE: readonly number[] = [0, SectionType.symtab, SectionType.group, SectionType.symtabIndex];

/** Whether the lifted object has it, with the same bytes. The assembler writes the others anew, or they are dropped. */
export function isCarriedOver(section: Section): boolean {
  const { name, type, flags } = section;
  if (STRUCTURE.includes(type) || isRelocationTable(section)) return false;
  if (type === SectionType.strtab && !(flags & SectionFlag.alloc)) return false;
  // Its record of an earlier hardening would be out of date.
  return !DESCRIBES_OLD_CODE.test(name) && !HINTS.test(name) && name !== '.mirfence';
}

/** By the section that they apply to. */
export function relocationsOf({ sections }: Elf, isWanted: (section: Section) => boolean): Map<number, Relocation[]> {
  const all = new Map<number, Relocation[]>();
  for (const table of sections.filter(isRelocationTable)) {
    if (!sections[table.info] || !isWanted(sections[table.info])) continue;
    if (!hasAddends(table)) throw new MalformedFile(`'${table.name}' has relocations without addends`);
    all.set(table.info, (all.get(table.info) ?? []).concat(readRelocations(table)));
  }
  return all;
}

export class Original {
  readonly elf: Elf;
  /** By the section's index. */
  readonly parts = new Map<number, Part>();
  readonly symbols: Symbols;
  readonly warnings: Warning[] = [];
  private readonly byRegion = new Map<unknown, Part>();
  private readonly refused = new Map<string, MirfenceError>();

  constructor(
    readonly name: string,
    readonly program: Program,
  ) {
    const { image } = program;
    this.elf = image.elf;
    const relocations = relocationsOf(this.elf, isCarriedOver);
    for (const [index, section] of this.elf.sections.entries()) {
      const region = image.regionOfSection.get(index);
      if (!isCarriedOver(section)) {
        if (!region?.executable && region?.name !== '.eh_frame') continue;
        throw new MalformedFile(`'${section.name}' holds code or unwind records, but its name or type says otherwise`);
      }
      const part = new Part(index, section, region, relocations.get(index) ?? []);
      this.parts.set(index, part);
      if (part.region) this.byRegion.set(part.region, part);
    }
    this.symbols = new Symbols(this.elf);
  }

  /** The end of a section counts as in it. */
  partAt(address: number): Part | undefined {
    const { image } = this.program;
    return this.byRegion.get(image.regionAt(address) ?? image.regionAt(address - 1));
  }

  /** As "function 'f'", or by section and offset. */
  describe(part: Part, offset: number): string {
    const fn = part.isCode ? this.program.functions.at(part.region!.start + offset) : undefined;
    const place = `${part.section.name}${offset < 0 ? '-' : '+'}0x${Math.abs(offset).toString(16)}`;
    return fn?.isNamed ? `function '${fn.name}' (${place})` : place;
  }

  /** Work goes on after it, so that one run finds them all. A cause is given once for a function or a section. */
  refuse(part: Part | undefined, offset: number, cause: string): void {
    const subject = part ? this.describe(part, offset) : 'this';
    const key = `${subject.replace(/\+0x\w+\)?$/, '')} ${cause}`;
    if (!this.refused.has(key))
      this.refused.set(key, new MirfenceError(`cannot rewrite ${subject}: ${cause}`, { file: this.name }));
  }

  refuseAt(address: number, cause: string): void {
    const part = this.partAt(address);
    this.refuse(part, address - (part?.region!.start ?? 0), cause);
  }

  throwRefusals(): void {
    if (this.refused.size > 0) throw new Refusals([...this.refused.values()]);
  }
}
