// Decodes machine code with iced-x86. A call into it costs far more than a look-up, so each form is decoded once, and
// is then found in a trie of the instructions' leading bytes.
import type * as Iced from 'iced-x86';
import { compilePackage } from '../../support/packages.js';
import type { GadgetModel } from '../../x86/effect.js';
import { FormReader } from './form-reader.js';
import { INVALID, type Field, type Form } from './form.js';
import { effectDependsOnImmediate } from './operations.js';

export const MAX_INSTRUCTION_LENGTH = 15;

interface TrieNode {
  /** By the next byte. */
  readonly children: (TrieNode | undefined)[];
  /** Set where the bytes so far decide the form, or all of it except the part that depends on its immediate. */
  form: Form | undefined;
  /** Set where the immediate matters too, as it does in `and $0xff, %eax`. */
  byImmediate: Map<number, Form> | undefined;
}

const newNode = (): TrieNode => ({ children: [], form: undefined, byImmediate: undefined });

/** The signed number in a field of the instruction that starts at `start`. */
export function readField(bytes: Buffer, start: number, { offset, size }: Field): number {
  const at = start + offset;
  return size === 8 ? bytes.readInt32LE(at + 4) * 2 ** 32 + bytes.readUInt32LE(at) : bytes.readIntLE(at, size);
}

/**
 * How many leading bytes decide the form: normally, all that come before the displacement and the immediate. A few
 * encodings end with a register or an opcode after those, and then every byte counts.
 */
function decidingLength({ length, displacement, immediate }: Form): number {
  const withoutNumbers = length - (displacement?.size ?? 0) - (immediate?.size ?? 0);
  const numbersComeLast = (displacement ?? immediate)?.offset === withoutNumbers;
  return numbersComeLast ? withoutNumbers : length;
}

export class Decoder {
  private readonly iced = compilePackage<typeof Iced>('iced-x86')();
  /** iced decodes into this, to save an allocation each time. */
  private readonly instruction = new this.iced.Instruction();
  private readonly root = newNode();
  private readonly forms: FormReader;
  private formatter: Iced.Formatter | undefined;

  constructor(readonly model: GadgetModel) {
    this.forms = new FormReader(this.iced, model);
  }

  /** The form of the instruction that starts at `start`, or `INVALID`. */
  formAt(bytes: Buffer, start: number): Form {
    let node: TrieNode | undefined = this.root;
    for (let at = start; node && !node.form; at++) node = at < bytes.length ? node.children[bytes[at]] : undefined;
    if (!node?.form) return this.decodeAndRemember(bytes, start);
    const { form, byImmediate } = node;
    if (start + form.length > bytes.length) return INVALID;
    if (!byImmediate) return form;
    return byImmediate.get(readField(bytes, start, form.immediate!)) ?? this.decodeAndRemember(bytes, start);
  }

  /** Decodes into `this.instruction`, and calls `use` before iced's decoder is freed. */
  private withDecoded<Result>(bytes: Buffer, start: number, use: (decoder: Iced.Decoder) => Result): Result {
    const encoding = bytes.subarray(start, start + MAX_INSTRUCTION_LENGTH);
    const decoder = new this.iced.Decoder(64, encoding, this.iced.DecoderOptions.None);
    decoder.decodeOut(this.instruction);
    const result = use(decoder);
    decoder.free();
    return result;
  }

  /** Has iced decode an instruction that is not in the trie, and adds its form. */
  private decodeAndRemember(bytes: Buffer, start: number): Form {
    const { instruction } = this;
    const form = this.withDecoded(bytes, start, (decoder) =>
      instruction.isInvalid ? INVALID : this.forms.formOf(decoder, instruction),
    );
    if (form === INVALID) return form;
    let node = this.root;
    for (const byte of bytes.subarray(start, start + decidingLength(form))) node = node.children[byte] ??= newNode();
    node.form ??= form;
    if (form.immediate && effectDependsOnImmediate(form.mnemonic)) {
      node.byImmediate ??= new Map();
      node.byImmediate.set(readField(bytes, start, form.immediate), form);
    }
    return form;
  }

  /** The instruction in AT&T syntax. A branch's target is given as if the instruction were at 0. */
  format(bytes: Buffer, start: number): string {
    if (!this.formatter) {
      this.formatter = new this.iced.Formatter(this.iced.FormatterSyntax.Gas);
      this.formatter.uppercaseHex = false;
      this.formatter.ripRelativeAddresses = true;
    }
    return this.withDecoded(bytes, start, () => this.formatter!.format(this.instruction));
  }
}

const decoders = new Map<string, Decoder>();

/** There is one decoder for each gadget model, so that the forms that it has seen serve every file. */
export function decoderFor({ conditionalBranches = true, level = 'load' }: Partial<GadgetModel>): Decoder {
  const key = `${conditionalBranches} ${level}`;
  if (!decoders.has(key)) decoders.set(key, new Decoder({ conditionalBranches, level, callsFence: false }));
  return decoders.get(key)!;
}

/** A load, a store, a push, a pop, a fence, a call, a branch, an indirect jump and a return. */
const COMMON_ENCODINGS = ['488b07', '488907', '53', '59', '0faee8', 'e800000000', '7400', 'ffe1', 'c3'];

/** The first instructions cost far more to decode than later ones. This pays that cost while a compiler is running. */
export function warmUp(model: Partial<GadgetModel>): void {
  for (const hex of COMMON_ENCODINGS) decoderFor(model).formAt(Buffer.from(hex, 'hex'), 0);
}
