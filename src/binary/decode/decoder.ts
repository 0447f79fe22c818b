// Decodes machine code with iced-x86. A call into it costs far more than a look-up, so each form is decoded once.
import type * as Iced from 'iced-x86';
import { compilePackage } from '../../support/packages.js';
import type { GadgetModel } from '../../x86/effect.js';
import type { GeneralUse } from './effects.js';
import { dependsOnImmediate, FormReader, INVALID, type Field, type Form } from './forms.js';

const MAX_LENGTH = 15;

/** A node of a tree of instructions' leading bytes. */
interface Prefix {
  readonly next: (Prefix | undefined)[];
  /** Set where the bytes so far decide the form, or all of it but for its immediate. */
  form: Form | undefined;
  byImmediate: Map<number, Form> | undefined;
}

const newPrefix = (): Prefix => ({ next: [], form: undefined, byImmediate: undefined });

export function readField(bytes: Buffer, start: number, { offset, size }: Field): number {
  const at = start + offset;
  return size === 8 ? bytes.readInt32LE(at + 4) * 2 ** 32 + bytes.readUInt32LE(at) : bytes.readIntLE(at, size);
}

/** A few encodings end with a register or an opcode after their numbers, and then every byte counts. */
function decidingLength({ length, displacement, immediate }: Form): number {
  const numbers = (displacement?.size ?? 0) + (immediate?.size ?? 0);
  return (displacement ?? immediate)?.offset === length - numbers ? length - numbers : length;
}

export class Decoder {
  private readonly iced = compilePackage<typeof Iced>('iced-x86')();
  private readonly instruction = new this.iced.Instruction();
  private readonly root = newPrefix();
  private readonly forms: FormReader;
  private readonly uses = new Map<Form, GeneralUse>();
  private formatter: Iced.Formatter | undefined;

  constructor(readonly model: GadgetModel) {
    this.forms = new FormReader(this.iced, model);
  }

  formAt(bytes: Buffer, start: number): Form {
    let prefix: Prefix | undefined = this.root;
    for (let at = start; prefix && !prefix.form; at++) prefix = at < bytes.length ? prefix.next[bytes[at]] : undefined;
    if (!prefix) return this.learn(bytes, start);
    const form = prefix.form!;
    if (start + form.length > bytes.length) return INVALID;
    if (!prefix.byImmediate) return form;
    return prefix.byImmediate.get(readField(bytes, start, form.immediate!)) ?? this.learn(bytes, start);
  }

  private decoding<Result>(bytes: Buffer, start: number, use: (decoder: Iced.Decoder) => Result): Result {
    const decoder = new this.iced.Decoder(64, bytes.subarray(start, start + MAX_LENGTH), this.iced.DecoderOptions.None);
    decoder.decodeOut(this.instruction);
    const result = use(decoder);
    decoder.free();
    return result;
  }

  private learn(bytes: Buffer, start: number): Form {
    const { instruction } = this;
    const form = this.decoding(bytes, start, (decoder) =>
      instruction.isInvalid ? INVALID : this.forms.formOf(decoder, instruction),
    );
    if (form === INVALID) return form;
    let prefix = this.root;
    for (const byte of bytes.subarray(start, start + decidingLength(form))) prefix = prefix.next[byte] ??= newPrefix();
    prefix.form ??= form;
    if (dependsOnImmediate(form))
      (prefix.byImmediate ??= new Map()).set(readField(bytes, start, form.immediate!), form);
    return form;
  }

  /** `bytes` is an instruction of this form. */
  generalUse(form: Form, bytes: Buffer): GeneralUse {
    if (!this.uses.has(form))
      this.uses.set(
        form,
        this.decoding(bytes, 0, () => this.forms.effects.generalUse(this.instruction)),
      );
    return this.uses.get(form)!;
  }

  /** In AT&T syntax. A branch's target is given as if the instruction were at 0. */
  format(bytes: Buffer, start: number): string {
    if (!this.formatter) {
      this.formatter = new this.iced.Formatter(this.iced.FormatterSyntax.Gas);
      this.formatter.uppercaseHex = false;
      this.formatter.ripRelativeAddresses = true;
    }
    return this.decoding(bytes, start, () => this.formatter!.format(this.instruction));
  }
}

const decoders = new Map<string, Decoder>();

/** One for each model, so that what it has learnt serves every file. */
export function decoderFor({ conditionalBranches = true, level = 'load' }: Partial<GadgetModel>): Decoder {
  const key = `${conditionalBranches} ${level}`;
  if (!decoders.has(key)) decoders.set(key, new Decoder({ conditionalBranches, level, callsFence: false }));
  return decoders.get(key)!;
}

/** A load, a store, a push, a pop, a fence, a call, a branch, an indirect jump and a return. */
const COMMON = ['488b07', '488907', '53', '59', '0faee8', 'e800000000', '7400', 'ffe1', 'c3'];

/** For use while another program runs: the first instructions cost far more to decode than later ones. */
export function warmUp(model: Partial<GadgetModel>): void {
  for (const hex of COMMON) decoderFor(model).formAt(Buffer.from(hex, 'hex'), 0);
}
