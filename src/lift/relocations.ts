// Writes relocations as `.reloc` directives, in which every offset into the code is given by labels.
//
//     R_X86_64_PC32 .text+0x3c     becomes     .reloc .,R_X86_64_PC32,.L1_40_e-4
//
// The addend of a PC-relative relocation is the target's offset plus a bias: here -4, since the processor counts from
// the end of the instruction. The two must be told apart, because only the first changes when the code moves.
import { isDirect } from '../binary/decode/form.js';
import { isPcRelative } from '../binary/module/code-pointers.js';
import type { Instruction } from '../binary/module/instruction.js';
import type { Program } from '../binary/program.js';
import { SymbolType } from '../elf/elf.js';
import * as psABI from '../elf/relocation-types.js';
import type { Relocation } from '../elf/relocations.js';
import type { InputObject } from './input-object.js';
import type { LiftedSection, Location } from './lifted-section.js';
import type { LiftedSymbol } from './symbols.js';
import { useOf, type SymbolReference, type Targets } from './targets.js';
import { plus } from './text.js';

/**
 * The name of each type that a `.reloc` directive can give. Only the newest assemblers know those after REX_GOTPCRELX.
 */
const TYPE_NAMES = new Map<number, string>();
for (const [name, type] of Object.entries(psABI))
  if (typeof type === 'number' && type <= psABI.R_X86_64_REX_GOTPCRELX) TYPE_NAMES.set(type, name);

/** What is written for a relocation that has been refused. The text is then never assembled. */
const PLACEHOLDER = '0';

const UNKNOWN_BASE = 'a distance counts from a place in the code that is not known';

type Interpretation = Pick<SymbolReference, 'bias' | 'use'>;

/** Whether the type gives the distance from its own place to its symbol, or to the global offset table. */
function countsFromPlace(type: number): boolean {
  const others = [psABI.R_X86_64_PC8, psABI.R_X86_64_PC16, psABI.R_X86_64_GOTPC32, psABI.R_X86_64_GOTPC64];
  return isPcRelative(type) || others.includes(type);
}

/**
 * Whether the type is about the symbol as a whole, as its GOT slot or its size is. The addend is then no offset from
 * it.
 */
function refersToWholeSymbol(type: number): boolean {
  return (
    psABI.refersToGotSlot(type) || [psABI.R_X86_64_SIZE32, psABI.R_X86_64_SIZE64, psABI.R_X86_64_NONE].includes(type)
  );
}

/** Whether the type is known, the addend has been read exactly, and the field lies within the section. */
function isSupported({ header }: LiftedSection, { type, offset, addend }: Relocation): boolean {
  const size = psABI.STATIC_FIELD_SIZES.get(type);
  return size !== undefined && TYPE_NAMES.has(type) && Number.isSafeInteger(addend) && offset + size <= header.size;
}

/**
 * Finds the bias and the use of a relocation at the address `place` in an instruction. Returns undefined if it is
 * PC-relative but in a field that the processor does not take as relative, so that the code adds some base of its own.
 */
function interpretInInstruction(
  program: Program,
  instruction: Instruction,
  place: number,
  type: number,
): Interpretation | undefined {
  const { form, address, next } = instruction;
  const isDisplacement = form.displacement !== undefined && place === address + form.displacement.offset;
  const countsFromNext = isDirect(form) || (isDisplacement && form.memory?.isRipRelative);
  if (countsFromNext) return { bias: place - next, use: useOf(program, instruction) };
  if (countsFromPlace(type)) return undefined;
  return { bias: 0, use: 'address' };
}

export class Relocations {
  constructor(
    private readonly object: InputObject,
    private readonly targets: Targets,
    /** The bias of each offset to code whose base is known, by its place. */
    private readonly biases: ReadonlyMap<number, number>,
  ) {}

  /**
   * Writes the directive. `place` is an expression for where it applies, and `instruction` is the one that it is in.
   */
  directive(place: string, section: LiftedSection, relocation: Relocation, instruction?: Instruction): string {
    return `.reloc ${place},${TYPE_NAMES.get(relocation.type)},${this.expression(section, relocation, instruction)}`;
  }

  refuseInBothParts(place: Location): void {
    this.object.refuse(
      place,
      'relocated data would be needed both in the old layout and before the function that follows it',
    );
  }

  /** Writes the relocation's symbol plus its addend. `instruction` is the one that it is in, unless it is in data. */
  expression(section: LiftedSection, relocation: Relocation, instruction?: Instruction): string {
    const { object } = this;
    const { type, offset, addend } = relocation;
    const from = { section, offset };
    const symbol = object.symbols.all.at(relocation.symbol);
    if (!symbol || !isSupported(section, relocation)) {
      object.refuse(from, `a relocation of type ${type} is damaged or not supported`);
      return PLACEHOLDER;
    }
    const hasNoSymbol = relocation.symbol === 0;
    if (hasNoSymbol) return String(addend);
    if (refersToWholeSymbol(type)) return this.wholeSymbolExpression(symbol, addend, from);

    const interpretation = instruction
      ? interpretInInstruction(object.program, instruction, section.addressOf(offset), type)
      : this.interpretInData(section, relocation);
    if (interpretation) return this.targets.expression({ symbol, addend, ...interpretation }, from);
    return this.labelRelativeExpression(section, relocation, symbol);
  }

  /**
   * The addend is kept as it is. But with a section's symbol it may hide an offset in that section, which must not
   * change.
   */
  private wholeSymbolExpression(symbol: LiftedSymbol, addend: number, from: Location): string {
    if (symbol.type !== SymbolType.section) return symbol.alias + plus(addend);
    const section = this.object.sectionOf(symbol);
    if (section && (addend === 0 || !section.layoutMayChange)) return section.startLabel + plus(addend);
    this.object.refuse(from, UNKNOWN_BASE);
    return PLACEHOLDER;
  }

  /** Finds the bias and the use of a relocation in data. */
  private interpretInData(section: LiftedSection, { type, offset }: Relocation): Interpretation {
    // A section that is not loaded is a table for some tool, and may name any instruction.
    if (!section.region) return { bias: 0, use: 'instruction' };
    const bias = countsFromPlace(type) ? this.biases.get(section.addressOf(offset)) : 0;
    return bias === undefined ? { bias: 0, use: 'offset' } : { bias, use: 'address' };
  }

  /**
   * Writes an operand that counts from a label in the code. The addend includes the distance from that label to the field,
   * which has to grow as the field moves away. The large code model finds the global offset table so:
   *
   *     1:  leaq    1b(%rip), %rbx
   *         movabsq $_GLOBAL_OFFSET_TABLE_-1b, %r11
   *
   * Any other such operand makes its section keep its layout. The label then stays at its old address, wherever that is.
   */
  private labelRelativeExpression(
    section: LiftedSection,
    { offset, addend }: Relocation,
    symbol: LiftedSymbol,
  ): string {
    const { cfg, references } = this.object.program;
    const instruction = cfg.covering(section.addressOf(offset));
    if (instruction && references.gotSetup.has(instruction))
      return `${symbol.alias}+(${section.label(offset)}-${section.label(offset - addend)})`;
    // A `.reloc` directive takes only a name plus one term.
    const name = this.targets.expression({ symbol, addend: 0, bias: 0, use: 'offset' }, { section, offset });
    return `${name}+(${section.label(offset)}-${section.startLabel}${plus(addend - offset)})`;
  }
}
