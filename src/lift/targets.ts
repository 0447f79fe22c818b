// Names the places in the code that something refers to, and refuses a reference that could mean something else.
import { SymbolType } from '../elf/elf.js';
import { LONGEST_BIAS } from '../binary/module/operand-addresses.js';
import type { Layout } from './layout.js';
import type { Original } from './input-object.js';
import { Phase, type Part } from './lifted-section.js';
import type { LiftedSymbol } from './symbols.js';
import { plus } from './text.js';

/** `branch`: control goes there. `access`: its bytes are read. `address`: either may happen. */
export type Use = 'branch' | 'access' | 'address';

export class Targets {
  private readonly named: ReadonlySet<number>;

  constructor(
    private readonly original: Original,
    private readonly layout: Layout,
  ) {
    this.named = new Set(original.program.image.symbols.map(({ address }) => address));
  }

  /** Whether an instruction starts or ends here, or data lies here. */
  isPlace(part: Part, offset: number): boolean {
    const { layout } = this;
    const address = part.region!.start + offset;
    if (offset < 0 || offset > part.section.size) return false;
    const isByData = layout.gapAt(address)?.isData || layout.gapAt(address - 1)?.isData;
    return !!(isByData || layout.instructionAt(address) || layout.before(address)) || offset === part.section.size;
  }

  /** The assembler resolves `table-128` to a number that may lead into the code beside the table. */
  private doubtOf(part: Part, offset: number, use: Use): string | undefined {
    const { layout } = this;
    const { functions, routines } = this.original.program;
    const address = part.region!.start + offset;
    if (offset < 0 || offset > part.section.size) return 'it refers to a place outside the section that it names';
    const gap = layout.gapAt(address);
    if (this.named.has(address) || gap?.isData || layout.gapAt(address - 1)?.isData) return undefined;
    if (!gap && !this.isPlace(part, offset)) return 'it refers to the middle of an instruction';
    if (use === 'branch' || functions.at(address)?.ranges[0].start === address) return undefined;
    if (use === 'access') return gap ? undefined : 'it reads the bytes of an instruction';
    const isClear = routines.get(address)?.isBranchedTo || !layout.hasDataNear(address, LONGEST_BIAS);
    return isClear ? undefined : 'it takes an address in the code that may be reckoned from data nearby';
  }

  /** `from` is where the reference is, for a refusal. */
  label(part: Part, offset: number, use: Use, from: readonly [Part, number], phase: Phase = Phase.entry): string {
    const doubt = this.doubtOf(part, offset, use);
    if (doubt !== undefined) this.original.refuse(...from, doubt);
    return part.label(offset, phase);
  }

  /** An expression for the symbol plus the addend, of which `bias` is no distance from the symbol. */
  expression(symbol: LiftedSymbol, addend: number, bias: number, use: Use, from: readonly [Part, number]): string {
    const { original, layout } = this;
    const part = original.parts.get(symbol.section ?? -1);
    const isSection = symbol.type === SymbolType.section;
    const distance = addend - bias;
    if (symbol.section !== undefined && !part)
      original.refuse(...from, `it refers to '${original.elf.sections[symbol.section].name}', which cannot be kept`);
    if (!symbol.defined && use === 'branch' && distance !== 0)
      original.refuse(...from, `it branches to a distance from '${symbol.name}', which fences would change`);
    const name = isSection ? (part?.origin ?? '0') : symbol.alias;
    if (!part?.isElastic || (!isSection && distance === 0)) return name + plus(addend);
    if (!part.isCode) {
      original.refuse(...from, `it refers into '${part.section.name}', whose layout changes`);
      return name;
    }
    const [start, target] = [symbol.value, symbol.value + distance].map((offset) => part.region!.start + offset);
    // A bias from data keeps its meaning wherever it lands.
    if (!isSection && layout.gapAt(start)?.isData && use !== 'branch') return name + plus(addend);
    const label = this.label(part, target - part.region!.start, use, from);
    return (isSection ? label : `${name}+(${label}-${part.label(symbol.value)})`) + plus(bias);
  }
}
