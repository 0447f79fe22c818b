// Turns a reference into the code, which the object has as a number, into a label that moves with its instruction.
//
//     .text+0x40     becomes    .L1_40_e
//     f+0x10         becomes    f+(.L1_50_e-.L1_40_e)
//
// That is right only if the source meant the instruction at that offset. A reference that may mean anything else is
// refused.
import { accessesMemory, isDirect } from '../binary/decode/form.js';
import type { Instruction } from '../binary/module/instruction.js';
import { LONGEST_BIAS } from '../binary/module/operand-addresses.js';
import { SymbolType } from '../elf/elf.js';
import type { InputObject } from './input-object.js';
import type { Layout } from './layout.js';
import { Order, type Location } from './lifted-section.js';
import type { LiftedSymbol } from './symbols.js';
import { plus } from './text.js';

/**
 * What a reference does with its target. `branch`: control goes there. `access`: its bytes are read or written.
 * `address`: either may happen later.
 */
export type Use = 'branch' | 'access' | 'address';

/** What a relocation refers to. */
export interface SymbolReference {
  readonly symbol: LiftedSymbol;
  readonly addend: number;
  /** The part of the addend that is no offset from the symbol, such as the -4 in a call's relocation. */
  readonly bias: number;
  readonly use: Use;
}

/** How the instruction uses the address in its displacement or its branch target. */
export function useOf({ form }: Instruction): Use {
  if (isDirect(form)) return 'branch';
  return accessesMemory(form) ? 'access' : 'address';
}

export class Targets {
  private readonly symbolAddresses: ReadonlySet<number>;

  constructor(
    private readonly object: InputObject,
    private readonly layout: Layout,
  ) {
    this.symbolAddresses = new Set(object.program.image.symbols.map(({ address }) => address));
  }

  /**
   * Returns a label for a target in a code section. If no label can stand for it, the reference at `from` is refused.
   */
  label(target: Location, use: Use, from: Location, order: Order = Order.target): string {
    const cause = this.causeToRefuse(target, use);
    if (cause !== undefined) this.object.refuse(from, cause);
    return target.section.label(target.offset, order);
  }

  /** Says why a label at the target might not be what the source meant, or returns undefined if it surely is. */
  private causeToRefuse({ section, offset }: Location, use: Use): string | undefined {
    const { layout } = this;
    const { functions, routines } = this.object.program;
    if (offset < 0 || offset > section.header.size) return 'it refers to a place outside the section that it names';
    const address = section.addressOf(offset);
    if (this.symbolAddresses.has(address) || layout.dataTouching(address)) return undefined;
    const isInPadding = layout.gapAt(address) !== undefined;
    if (!isInPadding && !layout.mayHaveLabel(section, offset)) return 'it refers to the middle of an instruction';
    if (use === 'branch' || functions.isStart(address)) return undefined;
    if (use === 'access') return isInPadding ? undefined : 'it reads the bytes of an instruction';
    // The assembler resolves `table-128` to a number, which may happen to be that of an instruction near the table.
    const mayBeBiasedTable = !routines.get(address)?.isBranchedTo && layout.hasDataNear(address, LONGEST_BIAS);
    return mayBeBiasedTable ? 'it takes an address in the code that may be reckoned from data nearby' : undefined;
  }

  /**
   * Writes a symbol plus an addend as an expression that stays right when code moves. `from` is the relocation's place.
   */
  expression({ symbol, addend, bias, use }: SymbolReference, from: Location): string {
    const { object, layout } = this;
    const section = object.sectionOf(symbol);
    const distance = addend - bias;
    if (symbol.section !== undefined && !section)
      object.refuse(from, `it refers to '${object.elf.sections[symbol.section].name}', which cannot be kept`);
    if (!symbol.defined && use === 'branch' && distance !== 0)
      object.refuse(from, `it branches to a distance from '${symbol.name}', which fences would change`);

    const isSectionSymbol = symbol.type === SymbolType.section;
    const name = isSectionSymbol ? (section?.startLabel ?? '0') : symbol.alias;
    const meansSymbolItself = !isSectionSymbol && distance === 0;
    if (!section?.layoutMayChange || meansSymbolItself) return name + plus(addend);
    if (!section.isCode) {
      object.refuse(from, `it refers into '${section.header.name}', whose layout changes`);
      return name;
    }
    // Data is kept whole, so an offset from a symbol in it keeps its meaning, even if it leads outside the data.
    const isFromData = !isSectionSymbol && layout.gapAt(section.addressOf(symbol.value))?.isData;
    if (isFromData && use !== 'branch') return name + plus(addend);

    const label = this.label({ section, offset: symbol.value + distance }, use, from);
    if (isSectionSymbol) return label + plus(bias);
    // The relocation must still name the symbol, since a linker may bind that to another definition.
    return `${name}+(${label}-${section.label(symbol.value)})${plus(bias)}`;
  }
}
