// Decodes machine code with iced-x86 into plain records.
import type * as Iced from 'iced-x86';
import { loadPackage } from '../support/packages.js';
import { NO_EFFECT, type Effect, type GadgetModel } from '../x86/effect.js';
import type { Image } from '../elf/image.js';
import { EffectReader } from './effects.js';

export type Control =
  'next' | 'jump' | 'branch' | 'call' | 'indirect-jump' | 'indirect-call' | 'return' | 'stop' | 'invalid';

/** What depends only on an instruction's bytes. */
export interface Form {
  readonly control: Control;
  readonly effect: Effect;
  /** In lower case. */
  readonly mnemonic: string;
  readonly isPadding: boolean;
  /** Loads a value and branches on it, with no room for a fence between. */
  readonly loadsAndBranches: boolean;
  /** Reads and rewrites the 8 bytes at `(%rsp)`, which LLVM and GNU as do before a fence and a `ret`. */
  readonly rewritesReturnAddress: boolean;
  readonly isIndexed: boolean;
}

export interface Decoded {
  readonly address: number;
  readonly next: number;
  readonly form: Form;
  /** The target of a direct branch or call; otherwise an address that an operand may be. */
  readonly reference: number | undefined;
}

const MAX_LENGTH = 15;

const INVALID: Form = {
  control: 'invalid',
  effect: NO_EFFECT,
  mnemonic: '',
  isPadding: false,
  loadsAndBranches: false,
  rewritesReturnAddress: false,
  isIndexed: false,
};

export function isDirect({ control }: Form): boolean {
  return control === 'jump' || control === 'branch' || control === 'call';
}

export function isCall({ control }: Form): boolean {
  return control === 'call' || control === 'indirect-call';
}

export class Disassembler {
  private readonly iced = loadPackage<typeof Iced>('iced-x86');
  private readonly instruction = new this.iced.Instruction();
  private readonly formatter = new this.iced.Formatter(this.iced.FormatterSyntax.Gas);
  private readonly forms = new Map<string, Form>();
  private readonly effects: EffectReader;

  constructor(model: GadgetModel) {
    this.effects = new EffectReader(this.iced, model);
    this.formatter.uppercaseHex = false;
    this.formatter.branchLeadingZeros = false;
    this.formatter.ripRelativeAddresses = true;
  }

  /** Decodes from `start` until an instruction reaches `end`. */
  sweep(image: Image, start: number, end: number): Decoded[] {
    const bytes = image.bytesIn({ start, end: end + MAX_LENGTH });
    const decoder = new this.iced.Decoder(64, bytes, this.iced.DecoderOptions.None);
    const decoded: Decoded[] = [];
    for (let address = start; address < end;) {
      decoder.position = address - start;
      decoder.ip = BigInt(address);
      decoder.decodeOut(this.instruction);
      const next = address + (this.instruction.isInvalid ? 1 : this.instruction.length);
      const form = this.instruction.isInvalid
        ? INVALID
        : this.formOf(bytes.toString('latin1', address - start, next - start));
      decoded.push({ address, next, form, reference: this.reference(form) });
      address = next;
    }
    decoder.free();
    return decoded;
  }

  text(image: Image, { address, form, reference }: Decoded, nameOf: (address: number) => string | undefined): string {
    if (form === INVALID) return '(not an instruction)';
    this.sweep(image, address, address + 1);
    const text = this.formatter.format(this.instruction);
    if (reference === undefined) return text;
    const name = nameOf(reference);
    if (isDirect(form)) return text.replace(/\S+$/, () => name ?? image.shown(reference));
    // In an object, the displacement is of this tool's own layout.
    return text.replace(
      /-?\w+(?=\(%rip\))/,
      () => name ?? `${image.regionAt(reference)?.name ?? ''}@${image.shown(reference)}`,
    );
  }

  private reference(form: Form): number | undefined {
    const {
      instruction,
      iced: { OpKind },
    } = this;
    if (isDirect(form)) return Number(instruction.nearBranchTarget);
    if (instruction.memoryDisplSize >= 4) return Number(instruction.memoryDisplacement);
    return form.mnemonic === 'mov' && OpKind[instruction.op1Kind].startsWith('Immediate')
      ? Number(instruction.immediate(1))
      : undefined;
  }

  private control(mnemonic: string): Control {
    const { FlowControl, OpKind } = this.iced;
    const isNear = OpKind[this.instruction.op0Kind].startsWith('NearBranch');
    switch (this.instruction.flowControl) {
      case FlowControl.UnconditionalBranch:
        return 'jump';
      case FlowControl.ConditionalBranch:
        return 'branch';
      case FlowControl.XbeginXabortXend:
        return isNear ? 'branch' : 'next';
      // System calls and enclave instructions count as calls too.
      case FlowControl.Call:
        return isNear ? 'call' : 'next';
      case FlowControl.IndirectBranch:
        return 'indirect-jump';
      case FlowControl.IndirectCall:
        return 'indirect-call';
      case FlowControl.Return:
        return 'return';
      case FlowControl.Exception:
        return 'stop';
      default:
        return mnemonic === 'hlt' ? 'stop' : 'next';
    }
  }

  private formOf(bytes: string): Form {
    const known = this.forms.get(bytes);
    if (known) return known;
    const {
      instruction,
      iced: { MemorySizeExt, Mnemonic, OpKind, Register },
    } = this;
    const mnemonic = Mnemonic[instruction.mnemonic].toLowerCase();
    const control = this.control(mnemonic);
    const onMemory = instruction.opCount > 0 && instruction.op0Kind === OpKind.Memory;
    const isIndexed = instruction.memoryIndex !== Register.None;
    const comparesRepeatedly =
      instruction.isStringInstruction &&
      /^(?:cmps|scas)/.test(mnemonic) &&
      (instruction.hasRepPrefix || instruction.hasRepnePrefix);
    const form: Form = {
      control,
      mnemonic,
      isIndexed,
      effect: this.effects.effectOf(instruction),
      isPadding: mnemonic === 'nop' || mnemonic === 'int3',
      loadsAndBranches: control === 'return' || (control.startsWith('indirect') && onMemory) || comparesRepeatedly,
      rewritesReturnAddress:
        /^(?:shl|or|not)$/.test(mnemonic) &&
        onMemory &&
        instruction.memoryBase === Register.RSP &&
        !isIndexed &&
        instruction.memoryDisplacement === 0n &&
        MemorySizeExt.size(instruction.memorySize) === 8,
    };
    this.forms.set(bytes, form);
    return form;
  }
}
