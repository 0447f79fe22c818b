// Does what no edit replaced still mean the same? Its text is unchanged, but its bytes may depend on the layout:
//
//     leaq .Lnext(%rip), %rax         # Different bytes, with the same meaning.
//     leaq 7(%rip), %rax              # The same bytes, which may name another instruction.
//     movl $.Lend - .Lstart, %eax     # A different number.
//
// Instructions and data must have the same bytes in both objects, except in references to code, and those must lead to
// the same instructions. A compiler refers to everything by label, so its instructions are only checked to be there.
import type { Image } from '../../elf/image.js';
import type { Range } from '../../elf/ranges.js';
import { accessesMemory, isDirect, isUnknown } from '../../binary/decode/form.js';
import { isPcRelative, LONGEST_HOLE } from '../../binary/module/code-pointers.js';
import type { Disassembly } from '../../binary/module/disassembly.js';
import type { Instruction } from '../../binary/module/instruction.js';
import type { AddressMap, PreservedRange, ReplacedBranch } from '../edit/address-map.js';
import { LabelExpressions } from '../text/label-expressions.js';
import { DEPENDS_ON_DISTANCE } from '../unit/refusals.js';
import { describesCode } from '../unit/sections.js';
import type { Unit } from '../unit/unit.js';
import { mayNameCode } from '../unit/unknown-instructions.js';
import type { TableComparison } from './jump-tables.js';

/** Of a displacement from %rip, and of an entry in a table of distances. */
const DISTANCE_SIZE = 4;

/** `nop` and `int3`. */
const FILLER_BYTES = [0x90, 0xcc];

/** The bytes as the assembler wrote them, without their relocations applied. */
function unrelocatedBytes(image: Image, { start, end }: Range): Buffer {
  const region = image.regionAt(start);
  return region ? region.section.bytes.subarray(start - region.start, end - region.start) : Buffer.alloc(0);
}

export class ContentComparison {
  private readonly oldImage: Image;
  private readonly labels: LabelExpressions;
  /** For the place of each entry of a jump table, the address that it is a distance from. */
  private readonly baseOfEntry = new Map<number, number>();

  /** `newCode` is the disassembly of the edited object. */
  constructor(
    private readonly unit: Unit,
    private readonly addressMap: AddressMap,
    private readonly newCode: Disassembly,
    private readonly tables: TableComparison,
    private readonly hasEdits: boolean,
  ) {
    this.oldImage = unit.program.image;
    this.labels = new LabelExpressions(unit.source);
    for (const [{ base }, entries] of unit.program.tables)
      for (const place of entries.keys()) this.baseOfEntry.set(place, base);
  }

  /** If the meaning of these bytes has changed, gives the cause for a refusal. */
  changeIn(preserved: PreservedRange): string | undefined {
    const { statement } = preserved.statementRange;
    const region = this.oldImage.regionAt(preserved.start);
    if (!region || statement.kind === 'padding' || describesCode(region.section)) return undefined;
    const isHandWrittenData = statement.kind !== 'instruction' && statement.isHandWritten;
    const changeInData = isHandWrittenData ? this.changeInData(preserved) : undefined;
    if (changeInData !== undefined) return changeInData;
    return region.executable && !this.hasSameInstructions(preserved) ? DEPENDS_ON_DISTANCE : undefined;
  }

  /**
   * Whether the code that replaces a branch through memory still reads the word that the branch did. If that word is in
   * the code, it has moved, and one of the new instructions must refer to its new address.
   */
  keepsReference({ original, replacement }: ReplacedBranch): boolean {
    if (this.isInCode(original.reference)) {
      const newInstructions = this.newCode.sweep(replacement);
      return newInstructions.some(({ reference }) => this.addressMap.corresponds(original.reference, reference));
    }
    // Any other operand was copied, which is right unless it is a bare number from %rip.
    const isFromRip = original.form.memory?.isRipRelative === true;
    return !isFromRip || this.oldImage.relocations.has(original.next - DISTANCE_SIZE);
  }

  /** Whether an old address is in the code, or at its very end. */
  private isInCode(address: number | undefined): boolean {
    return address !== undefined && (this.oldImage.isCode(address) || this.oldImage.isCode(address - 1));
  }

  /** Whether the two places have relocations of the same type and symbol, or both have none. */
  private haveLikeRelocations(oldPlace: number, newPlace: number): boolean {
    const before = this.oldImage.relocations.get(oldPlace);
    const after = this.addressMap.newImage.relocations.get(newPlace);
    if (!before || !after) return before === after;
    return before.type === after.type && before.symbol!.name === after.symbol!.name;
  }

  /**
   * The addresses that a distance which is stored here may be from: the base of its jump table, or else the place
   * itself, or any label shortly before it.
   */
  private possibleBasesOf(place: number): number[] {
    const { references } = this.unit.program;
    if (this.baseOfEntry.has(place)) return [this.baseOfEntry.get(place)!];
    const shortlyBefore = { start: place - DISTANCE_SIZE * LONGEST_HOLE, end: place };
    return [place, references.boundaryBefore(place), ...references.within(shortlyBefore)];
  }

  /** Whether two places in data have like relocations, which lead to the same instruction if they lead into code. */
  private haveSameDataRelocation(oldPlace: number, newPlace: number): boolean {
    if (!this.haveLikeRelocations(oldPlace, newPlace)) return false;
    const before = this.oldImage.relocations.get(oldPlace);
    if (!before || !this.oldImage.regionOfSection.get(before.symbol!.section ?? -1)?.executable) return true;
    const after = this.addressMap.newImage.relocations.get(newPlace)!;
    // In `.long label - base`, the relocation's target is past the label by as much as the place is past the base.
    const bases = isPcRelative(before.type) ? this.possibleBasesOf(oldPlace) : [oldPlace];
    return bases.some((base) => {
      const bias = oldPlace - base;
      return this.addressMap.corresponds(before.target - bias, after.target - bias);
    });
  }

  /** Compares hand-written data. A byte may change only as part of a jump table, or of a difference of labels. */
  private changeInData(data: PreservedRange): string | undefined {
    const { start, moved } = data;
    const oldBytes = unrelocatedBytes(this.oldImage, data);
    const newBytes = unrelocatedBytes(this.addressMap.newImage, moved);
    // Filler between slots may change its size, as in `.skip 16 - (. - slot), 0x90`.
    const isFiller = (bytes: Buffer): boolean => bytes.every((byte) => FILLER_BYTES.includes(byte));
    if (oldBytes.length !== newBytes.length && !(isFiller(oldBytes) && isFiller(newBytes))) return DEPENDS_ON_DISTANCE;

    let isOfLabels: boolean | undefined;
    for (let offset = 0; offset < Math.min(oldBytes.length, newBytes.length); offset++) {
      const address = start + offset;
      // Bytes that are run are compared as instructions.
      if (this.unit.program.cfg.covering(address)) continue;
      if (!this.haveSameDataRelocation(address, moved.start + offset)) return DEPENDS_ON_DISTANCE;
      if (oldBytes[offset] === newBytes[offset] || this.tables.tableExplaining(address)) continue;
      isOfLabels ??= this.labels.isDifferencesOfLabels(data.statementRange.statement);
      if (!isOfLabels) return DEPENDS_ON_DISTANCE;
    }
    return undefined;
  }

  /** Whether each instruction that starts in these bytes is at its new address, and does the same. */
  private hasSameInstructions({ start, end, moved, statementRange: { statement } }: PreservedRange): boolean {
    const { code, cfg } = this.unit.program;
    for (let address = start; address < end; address++) {
      const before = code.cached(address);
      if (!before) continue;
      // A statement that is an instruction counts even if it is not seen to run, unless it continues a prefix.
      const startsStatement = address === start && statement.kind === 'instruction';
      if (!cfg.has(address) && (!startsStatement || cfg.covering(address))) continue;
      // Filler that is written as data may change its size.
      if (before.form.isPadding && statement.kind === 'data') continue;
      const newAddress = moved.start + address - start;
      if (!this.addressMap.newImage.isCode(newAddress)) return false;
      if (!this.isSameInstruction(before, this.newCode.at(newAddress))) return false;
    }
    return true;
  }

  /** Whether the edited object's instruction does what the original's did. */
  private isSameInstruction(before: Instruction, after: Instruction): boolean {
    const { unit, addressMap } = this;
    const { form } = before;
    if (form.mnemonic !== after.form.mnemonic) return false;
    // Only a direct branch may change its length, between its short and its long form.
    if (!isDirect(form) && form.length !== after.form.length) return false;
    if (!unit.isHandWritten(before)) return true;
    // Such an operand cannot be read. The user has had a warning of that, which fails --strict.
    if (isUnknown(form) && mayNameCode(this.oldImage, before, unit.statementOf(before)!)) return true;

    if (isDirect(form)) return addressMap.corresponds(before.reference, after.reference);
    if (this.isInCode(before.reference) && !addressMap.corresponds(before.reference, after.reference)) return false;
    if (this.isInCode(before.constant) && !addressMap.corresponds(before.constant, after.constant)) return false;
    return !this.reachesOutOfSectionByNumber(before) && this.haveSameEncoding(before, after);
  }

  /** Whether two instructions of one length have the same bytes and like relocations, but for a distance from %rip. */
  private haveSameEncoding(before: Instruction, after: Instruction): boolean {
    const { memory, displacement } = before.form;
    const oldBytes = unrelocatedBytes(this.oldImage, { start: before.address, end: before.next });
    const newBytes = unrelocatedBytes(this.addressMap.newImage, { start: after.address, end: after.next });
    const isInDistance = (offset: number): boolean =>
      memory?.isRipRelative === true && offset >= displacement!.offset && offset < displacement!.offset + DISTANCE_SIZE;
    return oldBytes.every((byte, offset) => {
      const isSameByte = byte === newBytes[offset] || isInDistance(offset);
      return isSameByte && this.haveLikeRelocations(before.address + offset, after.address + offset);
    });
  }

  /**
   * Whether the instruction has an operand such as `4096(%rip)`, by which a trampoline reads the page after its own.
   * Nothing there has a label, so what it reads changes when fences move the instruction.
   */
  private reachesOutOfSectionByNumber(instruction: Instruction): boolean {
    const { unit } = this;
    const { address, form, reference } = instruction;
    if (!form.memory?.isRipRelative || this.oldImage.relocations.has(address + form.displacement!.offset)) return false;
    if (this.isInCode(reference) || !this.hasEdits || unit.isExcluded(address)) return false;
    // Lifting counts such an address from the old layout. That keeps a biased pointer right, but not a trampoline's access,
    // since the program runs a copy of its bytes.
    if (unit.source.options.isLifted) return accessesMemory(form);
    const statement = unit.statementOf(instruction)!;
    return statement.kind === 'data' || !this.labels.mentionsLabel(statement);
  }
}
