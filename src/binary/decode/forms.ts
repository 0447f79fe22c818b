// What an instruction is, apart from its displacement and immediate: worked out once for all that share those bytes.
import type * as Iced from 'iced-x86';
import { NO_EFFECT, type Effect, type GadgetModel } from '../../x86/effect.js';
import { EffectReader } from './effects.js';
import { generalNumber, Gpr, TRUSTED, UNTRUSTED } from './lanes.js';

export type Control =
  | 'next'
  | 'jump'
  | 'branch'
  | 'call'
  | 'indirect-jump'
  | 'indirect-call'
  | 'return'
  /** Goes on only if a handler or a debugger says so. */
  | 'trap'
  | 'invalid';

/** Where a number lies in an instruction's bytes. */
export interface Field {
  readonly offset: number;
  readonly size: number;
}

export interface MemoryOperand {
  /** Numbers of general registers. */
  readonly base: number;
  readonly index: number;
  readonly scale: number;
  readonly isRipRelative: boolean;
  /** How many bytes it accesses; 0 for `lea` and `nop`. */
  readonly size: number;
}

export interface Form {
  readonly length: number;
  readonly control: Control;
  readonly effect: Effect;
  /** In lower case, without a size. */
  readonly mnemonic: string;
  readonly isPadding: boolean;
  /** Loads a value and branches on it, with no room for a fence between. */
  readonly loadsAndBranches: boolean;
  /** Ordinary programs never have it, so bytes that decode to it are likely to be data. */
  readonly isOutlandish: boolean;
  readonly memory: MemoryOperand | undefined;
  /** The general register in each of the first two operands, destination first. */
  readonly operands: readonly [number, number];
  readonly displacement: Field | undefined;
  /** Or the distance of a direct branch. */
  readonly immediate: Field | undefined;
}

export const INVALID: Form = {
  length: 1,
  control: 'invalid',
  effect: NO_EFFECT,
  mnemonic: '',
  isPadding: false,
  loadsAndBranches: false,
  isOutlandish: true,
  memory: undefined,
  operands: [Gpr.none, Gpr.none],
  displacement: undefined,
  immediate: undefined,
};

const ALL = [...TRUSTED, ...UNTRUSTED];
const UNKNOWN = 'unknown';

/** For an instruction that only the assembler knows. It may use every register in any way, and load into each. */
export function unknownForm(length: number, control: Control): Form {
  const transfers = control === 'next' ? [{ from: ALL, to: ALL, loaded: true }] : [];
  const effect: Effect = { sinks: [{ kind: 'opaque', units: ALL }], transfers, fence: false };
  return { ...INVALID, length, control, effect, mnemonic: UNKNOWN, isOutlandish: false };
}

export function isUnknown({ mnemonic }: Form): boolean {
  return mnemonic === UNKNOWN;
}

const OUTLANDISH = /^(?:in|out|ins[bwd]|outs[bwd]|retf|iretd?|int1|arpl)$/;

export function isDirect({ control }: Form): boolean {
  return control === 'jump' || control === 'branch' || control === 'call';
}

export function isCall({ control }: Form): boolean {
  return control === 'call' || control === 'indirect-call';
}

export function isIndirect({ control }: Form): boolean {
  return control === 'indirect-jump' || control === 'indirect-call';
}

/** Whether the effect depends on the immediate: a mask, a shift that may be by zero, a truth table. */
export function dependsOnImmediate({ mnemonic, immediate }: Form): boolean {
  return immediate !== undefined && /^(?:and|test|s[ah][lr]d?|r[oc][lr]|vpternlog[dq]|enter)$/.test(mnemonic);
}

export class FormReader {
  readonly effects: EffectReader;

  constructor(
    private readonly iced: typeof Iced,
    private readonly model: GadgetModel,
  ) {
    this.effects = new EffectReader(iced, model);
  }

  private control(instruction: Iced.Instruction, mnemonic: string): Control {
    const { FlowControl, OpKind } = this.iced;
    const isNear = OpKind[instruction.op0Kind].startsWith('NearBranch');
    switch (instruction.flowControl) {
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
        return 'trap';
      default:
        return mnemonic === 'hlt' || mnemonic === 'int3' ? 'trap' : 'next';
    }
  }

  private general(register: Iced.Register): number {
    return generalNumber(this.effects.lanesOf(register)[0]);
  }

  private memoryOperand(instruction: Iced.Instruction, mnemonic: string): MemoryOperand {
    const accesses = mnemonic !== 'lea' && mnemonic !== 'nop';
    return {
      base: this.general(instruction.memoryBase),
      index: this.general(instruction.memoryIndex),
      scale: instruction.memoryIndexScale,
      isRipRelative: instruction.isIpRelMemoryOperand,
      size: accesses ? Math.max(this.iced.MemorySizeExt.size(instruction.memorySize), 1) : 0,
    };
  }

  /** `instruction` is the last that `decoder` read. */
  formOf(decoder: Iced.Decoder, instruction: Iced.Instruction): Form {
    const { Mnemonic, OpKind } = this.iced;
    const mnemonic = Mnemonic[instruction.mnemonic].toLowerCase();
    const control = this.control(instruction, mnemonic);
    const kinds = Array.from({ length: instruction.opCount }, (_, index) => instruction.opKind(index));
    const operand = (index: number): number =>
      kinds[index] === OpKind.Register ? this.general(instruction.opRegister(index)) : Gpr.none;
    const comparesRepeatedly =
      /^(?:cmps|scas)/.test(mnemonic) &&
      instruction.isStringInstruction &&
      (instruction.hasRepPrefix || instruction.hasRepnePrefix);
    const offsets = decoder.getConstantOffsets(instruction);
    const field = (offset: number, size: number): Field | undefined => (size > 0 ? { offset, size } : undefined);
    const form: Form = {
      length: instruction.length,
      control,
      effect: this.effects.effectOf(instruction),
      mnemonic,
      isPadding: mnemonic === 'nop' || mnemonic === 'int3',
      loadsAndBranches:
        control === 'return' ||
        (control.startsWith('indirect') && kinds[0] === OpKind.Memory) ||
        (comparesRepeatedly && this.model.level !== 'cf'),
      isOutlandish: OUTLANDISH.test(mnemonic),
      memory: kinds.includes(OpKind.Memory) ? this.memoryOperand(instruction, mnemonic) : undefined,
      operands: [operand(0), operand(1)],
      displacement: field(offsets.displacementOffset, offsets.displacementSize),
      immediate: field(offsets.immediateOffset, offsets.immediateSize),
    };
    offsets.free();
    return form;
  }
}
