// Names for addresses, and instructions as text.
import type { Disassembly, Instruction } from './disassembly.js';
import { INVALID, isDirect, type Form } from '../decode/forms.js';
import { holdsStubs, type Functions } from './functions.js';

/** A stub may open with ENDBR64, or with a move of its number. */
const STUB_JUMP_WITHIN = 8;

export class Names {
  private readonly stubs = new Map<number, string | undefined>();
  private readonly shapes = new Map<Form, string>();

  constructor(
    private readonly code: Disassembly,
    private readonly functions: Functions,
  ) {}

  /** The name of a function in another file, reached directly or through a stub. */
  externalAt(target: number): string | undefined {
    const { image } = this.code;
    const region = image.regionAt(target);
    if (!region?.executable || !holdsStubs(region)) return image.externals.get(target);
    if (!this.stubs.has(target)) {
      const stub = this.code.sweep({ start: target, end: Math.min(target + STUB_JUMP_WITHIN, region.end) });
      const jump = stub.find(({ form }) => form.control === 'indirect-jump');
      this.stubs.set(target, image.externals.get(jump?.reference ?? -1));
    }
    return this.stubs.get(target);
  }

  at(address: number): string | undefined {
    const fn = this.functions.at(address);
    return this.externalAt(address) ?? (fn?.isNamed && fn.ranges[0].start === address ? fn.name : undefined);
  }

  private format(instruction: Instruction): string {
    return instruction.form === INVALID
      ? '(not an instruction)'
      : this.code.decoder.format(this.code.bytesOf(instruction), 0);
  }

  textOf(instruction: Instruction): string {
    const { image } = this.code;
    const { form, reference } = instruction;
    const text = this.format(instruction);
    if (reference === undefined) return text;
    const name = this.at(reference);
    if (isDirect(form)) return text.replace(/\S+$/, () => name ?? image.shown(reference));
    // In an object, the displacement is of this tool's own layout.
    return text.replace(
      /-?\w+(?=\(%rip\))/,
      () => name ?? `${image.regionAt(reference)?.name ?? ''}@${image.shown(reference)}`,
    );
  }

  /** The text without its numbers, which a new link can change. */
  shapeOf(instruction: Instruction): string {
    const { form } = instruction;
    if (!this.shapes.has(form))
      this.shapes.set(
        form,
        this.format(instruction)
          .replace(/(?<![\w%])-?(?:0x[\da-f]+|\d+)\b(?!\))/g, '')
          .trim(),
      );
    return this.shapes.get(form)!;
  }
}
