// Relocations as directives, with every distance in the code written between labels.
import { SymbolType } from '../elf/elf.js';
import * as psABI from '../elf/relocation-types.js';
import type { Relocation } from '../elf/relocations.js';
import { isDirect } from '../binary/decode/form.js';
import { isPcRelative } from '../binary/module/code-pointers.js';
import type { Instruction } from '../binary/module/instruction.js';
import type { Layout } from './layout.js';
import type { Original } from './input-object.js';
import type { Part } from './lifted-section.js';
import type { Tables } from './relative-tables.js';
import type { Targets, Use } from './targets.js';
import { plus } from './text.js';

/** The name of each type that a `.reloc` directive can give. Only the newest assemblers know those after REX_GOTPCRELX. */
const NAMES = new Map<number, string>();
for (const [name, type] of Object.entries(psABI))
  if (typeof type === 'number' && type <= psABI.R_X86_64_REX_GOTPCRELX) NAMES.set(type, name);

const isFromPlace = (type: number): boolean =>
  isPcRelative(type) ||
  [psABI.R_X86_64_PC8, psABI.R_X86_64_PC16, psABI.R_X86_64_GOTPC32, psABI.R_X86_64_GOTPC64].includes(type);

/** Its addend is no offset from its symbol. */
const isOfWholeSymbol = (type: number): boolean =>
  psABI.refersToGotSlot(type) || [psABI.R_X86_64_SIZE32, psABI.R_X86_64_SIZE64, psABI.R_X86_64_NONE].includes(type);

export function useOf({ form }: Instruction): Use {
  return isDirect(form) ? 'branch' : form.memory?.size ? 'access' : 'address';
}

export class Relocations {
  constructor(
    private readonly original: Original,
    private readonly layout: Layout,
    private readonly targets: Targets,
    private readonly tables: Tables,
  ) {}

  /** An immediate that counts from some label in the code, as the large code model's address of the GOT does. */
  private fromLabel(part: Part, { offset, addend, symbol: number }: Relocation): string {
    const { alias, defined } = this.original.symbols.all[number];
    const base = offset - addend;
    if (defined || !this.layout.instructionAt(part.region!.start + base))
      this.original.refuse(part, offset, 'an operand counts from a place in the code that is not known');
    return `${alias}+(${part.label(offset)}-${part.label(base)})`;
  }

  /** What the relocation adds to its symbol for the place alone, and how the result is used. */
  private meaningOf(part: Part, relocation: Relocation, holder: Instruction | undefined): [number, Use] | undefined {
    const { type, offset, addend } = relocation;
    const place = (part.region?.start ?? NaN) + offset;
    if (!holder) {
      const bias = this.tables.biases.get(relocation);
      const gap = part.isCode && isFromPlace(type) ? this.layout.gapAt(place) : undefined;
      if (bias !== undefined) return [bias, 'branch'];
      if (gap && (place - addend < gap.start || place - addend > gap.end)) return undefined;
      // Another file's table may name any instruction.
      return [0, part.region ? 'address' : 'branch'];
    }
    const { form, address, next } = holder;
    const isDisplacement = place === address + (form.displacement?.offset ?? NaN);
    if (isDirect(form) || (isDisplacement && form.memory?.isRipRelative)) return [place - next, useOf(holder)];
    return isFromPlace(type) ? undefined : [0, isDisplacement ? useOf(holder) : 'address'];
  }

  /** The symbol plus the addend. `holder` is the instruction that it is in. */
  expression(part: Part, relocation: Relocation, holder?: Instruction): string {
    const { original } = this;
    const { type, offset, addend } = relocation;
    const symbol = original.symbols.all.at(relocation.symbol);
    const size = psABI.STATIC_FIELD_SIZES.get(type);
    if (
      size === undefined ||
      !NAMES.has(type) ||
      !symbol ||
      !Number.isSafeInteger(addend) ||
      offset + size > part.section.size
    ) {
      original.refuse(part, offset, `a relocation of type ${type} is damaged or not supported`);
      return '0';
    }
    if (relocation.symbol === 0) return String(addend);
    const isSection = symbol.type === SymbolType.section;
    if (isOfWholeSymbol(type) && !(isSection && addend !== 0 && original.parts.get(symbol.section!)?.isElastic))
      return (isSection ? original.parts.get(symbol.section ?? -1)?.origin : symbol.alias) + plus(addend);
    const meaning = isOfWholeSymbol(type) ? undefined : this.meaningOf(part, relocation, holder);
    if (meaning) return this.targets.expression(symbol, addend, ...meaning, [part, offset]);
    if (holder && isFromPlace(type)) return this.fromLabel(part, relocation);
    original.refuse(part, offset, 'a distance counts from a place in the code that is not known');
    return '0';
  }

  /** `place` is an expression for where it applies. */
  directive(place: string, part: Part, relocation: Relocation, holder?: Instruction): string {
    return `.reloc ${place},${NAMES.get(relocation.type)},${this.expression(part, relocation, holder)}`;
  }
}
