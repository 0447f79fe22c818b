// Spells instructions. Each is its own bytes, so that no encoding depends on the assembler, apart from its distances.
// Only branches are written out, since they may have to grow or be rewritten.
import { isDirect, isIndirect } from '../binary/decode/form.js';
import { prefixesOf } from '../binary/decode/prefixes.js';
import type { Instruction } from '../binary/module/instruction.js';
import { LIFTED_BYTES } from '../assembly/text/source.js';
import { GOTPCREL_TYPES, R_X86_64_32S, R_X86_64_NONE, R_X86_64_PC32 } from '../elf/relocation-types.js';
import type { Relocation } from '../elf/relocations.js';
import type { Original } from './input-object.js';
import { Phase, type Part } from './lifted-section.js';
import { useOf, type Relocations } from './relocations.js';
import type { Targets } from './targets.js';
import { plus } from './text.js';

const isSegment = (byte: number): boolean => byte === 0x64 || byte === 0x65;

const spelt = (bytes: readonly number[] | Buffer): string[] =>
  bytes.length === 0 ? [] : [`${LIFTED_BYTES} ${bytes.join()}`];

export class Instructions {
  constructor(
    private readonly original: Original,
    private readonly targets: Targets,
    private readonly relocations: Relocations,
  ) {}

  /** The label of what the assembler resolved a distance to. */
  private resolved(part: Part, instruction: Instruction): string {
    const { code, functions } = this.original.program;
    const { address, next, form } = instruction;
    const { start } = part.region!;
    const target = next + (isDirect(form) ? code.immediateOf(instruction) : code.displacementOf(instruction));
    // A function that opens with a loop has its entry's fence between the two labels.
    const isLoop = isDirect(form) && form.control !== 'call' && functions.at(address)!.ranges[0].start === target;
    const phase = isLoop ? Phase.inside : Phase.entry;
    return this.targets.label(part, target - start, useOf(instruction), [part, address - start], phase);
  }

  private directBranch(part: Part, instruction: Instruction, bytes: Buffer): string[] {
    const { mnemonic, immediate, control } = instruction.form;
    const isLong = immediate!.size > 1;
    const opcodeLength = isLong && control === 'branch' ? 2 : 1;
    // The mnemonic stands for its own prefix.
    const prefixes = mnemonic === 'jecxz' ? [] : bytes.subarray(0, immediate!.offset - opcodeLength);
    const width = isLong && mnemonic.startsWith('j') ? '{disp32} ' : '';
    return [...spelt(prefixes), `${width}${mnemonic} ${this.resolved(part, instruction)}`];
  }

  /** Undefined where its bytes will do, or no text would give its relocation. */
  private branchThroughMemory(
    part: Part,
    instruction: Instruction,
    bytes: Buffer,
    own: Relocation[],
  ): string[] | undefined {
    const { form } = instruction;
    const { isRipRelative, size } = form.memory!;
    const [relocation] = own;
    const isSlot = GOTPCREL_TYPES.has(relocation?.type) && relocation.addend === -4;
    const isPlain = relocation?.type === (isRipRelative ? R_X86_64_PC32 : R_X86_64_32S);
    if (size !== 8 || own.length > 1 || !(relocation ? isSlot || isPlain : isRipRelative)) return undefined;
    const [, segment = '', registers] = /\*(%[fg]s:)?[^(]*(.*)$/.exec(
      this.original.program.code.decoder.format(bytes, 0),
    )!;
    const prefixes = isRipRelative ? bytes.subarray(0, form.displacement!.offset - 2) : prefixesOf(bytes);
    let displacement = relocation
      ? this.relocations.expression(part, relocation, instruction)
      : this.resolved(part, instruction);
    if (relocation && isRipRelative)
      displacement = isSlot ? displacement.replace(/-4$/, '@GOTPCREL') : `${displacement}+4`;
    const mnemonic = form.control === 'indirect-call' ? 'call' : 'jmp';
    return [
      ...spelt([...prefixes].filter((byte) => !isSegment(byte))),
      `${mnemonic} *${segment}${displacement}${registers}`,
    ];
  }

  /** `own` are the relocations in its bytes. */
  lift(part: Part, instruction: Instruction, own: Relocation[]): void {
    const { form, address } = instruction;
    const offset = address - part.region!.start;
    const bytes = part.section.bytes.subarray(offset, offset + form.length);
    const filling = own.filter(({ type }) => type !== R_X86_64_NONE);
    const isResolved = (at: number): boolean => filling.every((relocation) => relocation.offset !== offset + at);
    let lines: string[] | undefined;
    if (isDirect(form) && own.length === 0) lines = this.directBranch(part, instruction, bytes);
    else if (isIndirect(form) && form.memory) lines = this.branchThroughMemory(part, instruction, bytes, own);
    if (lines) return void part.fields.set(offset, { size: form.length, lines });

    if (isDirect(form) && (isResolved(form.immediate!.offset) || form.immediate!.size < 4))
      this.original.refuse(part, offset, 'a branch has a relocation that does not give its whole distance');
    const distance = form.memory?.isRipRelative ? form.displacement!.offset : undefined;
    if (distance !== undefined && isResolved(distance)) {
      const value = `${this.resolved(part, instruction)}-.${plus(distance - form.length)}`;
      part.fields.set(offset + distance, { size: 4, lines: [`.long ${value}`] });
    }
    // It must follow the first byte, since a fence may come between that and whatever is written before it.
    for (const relocation of own) {
      const isFirst = relocation.offset === offset;
      const directive = this.relocations.directive(isFirst ? '.-1' : '.', part, relocation, instruction);
      part.note(relocation.offset + Number(isFirst), Phase.close, directive);
    }
  }
}
