// The object that is being lifted, as every step shares it: its sections and symbols, and the problems found so far.
import type { Program } from '../binary/program.js';
import { MalformedFile } from '../elf/bytes.js';
import type { Elf, ElfSymbol } from '../elf/elf.js';
import type { Region } from '../elf/image.js';
import { MirfenceError, Refusals, type Warning } from '../support/diagnostics.js';
import { isKept, relocationsOfKeptSections } from './kept-sections.js';
import { LiftedSection, type Location } from './lifted-section.js';
import { Symbols } from './symbols.js';

/** The offset at the end of a location's description. */
const TRAILING_OFFSET = /\+0x\w+\)?$/;

export class InputObject {
  readonly elf: Elf;
  /** The sections that are kept, by index. */
  readonly sections = new Map<number, LiftedSection>();
  readonly symbols: Symbols;
  readonly warnings: Warning[] = [];
  private readonly sectionsByRegion = new Map<Region, LiftedSection>();
  private readonly refusals = new Map<string, MirfenceError>();

  constructor(
    readonly name: string,
    readonly program: Program,
  ) {
    const { image } = program;
    this.elf = image.elf;
    const relocations = relocationsOfKeptSections(this.elf);
    for (const [index, header] of this.elf.sections.entries()) {
      const region = image.regionOfSection.get(index);
      if (isKept(header)) {
        const section = new LiftedSection(index, header, region, relocations.get(index) ?? []);
        this.sections.set(index, section);
        if (region) this.sectionsByRegion.set(region, section);
      } else if (region?.executable || region?.name === '.eh_frame') {
        throw new MalformedFile(`'${header.name}' holds code or unwind records, but its name or type says otherwise`);
      }
    }
    this.symbols = new Symbols(this.elf);
  }

  /** Returns the kept section that has this address of the image, or that ends at it. */
  sectionAt(address: number): LiftedSection | undefined {
    const { image } = this.program;
    const region = image.regionAt(address) ?? image.regionAt(address - 1);
    return region && this.sectionsByRegion.get(region);
  }

  /** Returns the kept section that a symbol is defined in, if there is one. */
  sectionOf(symbol: ElfSymbol | undefined): LiftedSection | undefined {
    return symbol?.section === undefined ? undefined : this.sections.get(symbol.section);
  }

  /** Describes a location for a message: `function 'f' (.text+0x10)`, or `.data+0x8` outside any named function. */
  describe({ section, offset }: Location): string {
    const fn = section.isCode ? this.program.functions.at(section.addressOf(offset)) : undefined;
    const position = `${section.header.name}${offset < 0 ? '-' : '+'}0x${Math.abs(offset).toString(16)}`;
    return fn?.isNamed ? `function '${fn.name}' (${position})` : position;
  }

  /**
   * Records why the object cannot be rewritten, at a location or as a whole. It does not throw, so that one run finds
   * every refusal. Each cause is recorded once for each function or section.
   */
  refuse(location: Location | undefined, cause: string): void {
    const subject = location ? this.describe(location) : 'this';
    const key = `${subject.replace(TRAILING_OFFSET, '')} ${cause}`;
    if (!this.refusals.has(key))
      this.refusals.set(key, new MirfenceError(`cannot rewrite ${subject}: ${cause}`, { file: this.name }));
  }

  /** The same as `refuse`, for an address in the image. */
  refuseAt(address: number, cause: string): void {
    const section = this.sectionAt(address);
    this.refuse(section && { section, offset: section.offsetOf(address) }, cause);
  }

  /** Throws all the refusals that have been recorded, if there are any. */
  throwRefusals(): void {
    if (this.refusals.size > 0) throw new Refusals([...this.refusals.values()]);
  }
}
