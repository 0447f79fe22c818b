// Reduces a decoded instruction to its effect: the registers that it uses as sinks, and how values move between lanes.
//
//   addq 8(%rdi), %rax      sink: %rdi, as an address
//                           transfer: %rax and a loaded value go to %rax and the flags
//
// A lane is a part of a register that is tracked on its own, such as the low byte of %rax. A sink is a use that can
// leak a value: as an address, or as the target or the condition of a branch.
import type * as Iced from 'iced-x86';
import {
  FENCE_EFFECT,
  makeEffect,
  merging,
  NO_EFFECT,
  type Effect,
  type GadgetModel,
  type SinkUse,
  type Transfer,
  type Unit,
} from '../../x86/effect.js';
import type { Accesses, AccessReader, RegisterUse } from './accesses.js';
import { implicitOperandsOf, readsMxcsr, type ImplicitOperands } from './implicit-operands.js';
import { resultFlows, significantInputs, type Computation } from './lane-flows.js';
import { CARRY, DIRECTION, generalLanes, MODES, MXCSR, OTHER_FLAGS, RSP, vectorLanes, X87 } from './lanes.js';
import { Gpr } from './registers.js';

/** With one register as both inputs, as in `xor %eax, %eax`, the result does not depend on that register. */
const IGNORES_EQUAL_INPUTS = /^(?:xor|sub|sbb|v?(?:pxor[dq]?|xorp[sd]|psub[bwdq]|pcmp(?:eq|gt)[bwdq])|kxn?or[bwdq])$/;

/** The truth table with which `vpternlog` sets every bit. */
const ALWAYS_TRUE = 0xff;

const SHIFT_OR_ROTATE = /^(?:s[ah][lr]d?|r[oc][lr])$/;
const X87_MNEMONIC = /^f(?!emms)/;

/** `vzeroupper` clears the top lane of the first 16 vector registers. */
const CLEARS_UPPER_HALVES: Effect = {
  sinks: [],
  transfers: [{ from: [], to: Array.from({ length: 16 }, (_, number) => vectorLanes(number).at(-1)!), loaded: false }],
  fence: false,
};

/** `leave` is `mov %rbp, %rsp; pop %rbp`. */
const LEAVE: Transfer[] = [
  { from: generalLanes(Gpr.bp), to: RSP, loaded: false },
  { from: [], to: generalLanes(Gpr.bp), loaded: true },
];

const STRING_REGISTERS = [Gpr.si, Gpr.di, Gpr.cx].flatMap(generalLanes);

export class EffectReader {
  constructor(
    private readonly iced: typeof Iced,
    private readonly reader: AccessReader,
    private readonly model: GadgetModel,
  ) {}

  /** The lanes that stand for a set of iced's flag bits. */
  private flagLanes(bits: number): Unit[] {
    const { CF, OF, SF, ZF, AF, PF } = this.iced.RflagsBits;
    return [...(bits & CF ? [CARRY] : []), ...(bits & (OF | SF | ZF | AF | PF) ? [OTHER_FLAGS] : [])];
  }

  /**
   * The registers that form its addresses. iced leaves out a tile's stride, and the operands of prefetches, flushes and
   * the NOPs that later processors may make into those, so every memory operand but that of `lea` is added.
   */
  private addressRegistersOf(instruction: Iced.Instruction, accesses: Accesses): readonly Iced.Register[] {
    const { mnemonic, hasMemoryOperand, addressRegisters } = accesses;
    if (!hasMemoryOperand || mnemonic === 'lea') return addressRegisters;
    const inOperand = [instruction.memoryBase, instruction.memoryIndex, instruction.memorySegment];
    return [...addressRegisters, ...inOperand.filter((register) => !addressRegisters.includes(register))];
  }

  /** The lanes that it only steps by a constant, as `push` does %rsp and `movsb` does %rsi. No data flows into them. */
  private steppedLanes(instruction: Iced.Instruction, mnemonic: string): readonly Unit[] {
    if (instruction.isStringInstruction) return STRING_REGISTERS;
    const loadsStackPointer = mnemonic === 'pop' && instruction.op0Register === this.iced.Register.RSP;
    return instruction.isStackInstruction && !loadsStackPointer ? RSP : [];
  }

  /**
   * The uses of registers whose values flow into the result, or that receive it. iced lists a register that forms an
   * address as read too, so one read is dropped for each of `addresses`. Any other read of it stays:
   *
   *   addq (%rax), %rax       %rax is an address, and data as well
   *
   * Registers that are only stepped, as %rsp is by `push`, are dropped altogether.
   */
  private dataUses(
    instruction: Iced.Instruction,
    accesses: Accesses,
    addresses: readonly Iced.Register[],
  ): RegisterUse[] {
    const uses = [...accesses.uses];
    for (const register of addresses) {
      const index = uses.findIndex((use) => use.register === register && !use.writes);
      if (index >= 0) uses.splice(index, 1);
    }
    const stepped = this.steppedLanes(instruction, accesses.mnemonic);
    return uses.filter(({ register }) => !stepped.includes(this.reader.lanesOf(register)[0]));
  }

  /** Whether it is an idiom that gives a constant, such as `xor %eax, %eax` or `pcmpeqd %xmm0, %xmm0`. */
  private ignoresInputs(instruction: Iced.Instruction, { mnemonic, operandRegisters, loads }: Accesses): boolean {
    const { None } = this.iced.Register;
    if (instruction.opMask !== None) return false;
    if (mnemonic.startsWith('vpternlog')) return instruction.immediate8 === ALWAYS_TRUE;
    // The sources are the last two registers, in the forms with two operands and with three.
    const sources = operandRegisters.filter((register) => register !== None).slice(-2);
    return !loads && sources.length === 2 && sources[0] === sources[1] && IGNORES_EQUAL_INPUTS.test(mnemonic);
  }

  private computationOf(instruction: Iced.Instruction, accesses: Accesses, data: readonly RegisterUse[]): Computation {
    const { mnemonic, loads, operandKinds, operandRegisters } = accesses;
    const read = this.ignoresInputs(instruction, accesses)
      ? []
      : data.filter(({ reads, register }) => reads && register !== instruction.opMask);
    // A conditional write lets the old value through, so that is an input too.
    const mayKeep = data.filter((use) => use.isConditional && !read.some(({ register }) => register === use.register));
    const last = operandKinds.length - 1;
    const hasImmediate = last >= 0 && this.iced.OpKind[operandKinds[last]].startsWith('Immediate');
    return {
      mnemonic,
      loaded: loads,
      operands: operandRegisters.map((register) => this.reader.lanesOf(register)),
      inputs: [...read, ...mayKeep].map(({ register }) => this.reader.lanesOf(register)),
      controls: [...this.flagLanes(instruction.rflagsRead), ...this.reader.lanesOf(instruction.opMask)],
      immediate: hasImmediate ? BigInt(instruction.immediate(last)) : undefined,
    };
  }

  /** The lanes of the flags that it writes, but in which an old flag may survive. */
  private partlyWrittenFlags(instruction: Iced.Instruction, { mnemonic, immediate }: Computation): Unit[] {
    const flags = this.flagLanes(instruction.rflagsModified);
    // A shift by %cl may be a shift by zero, which leaves the flags alone.
    if (SHIFT_OR_ROTATE.test(mnemonic) && immediate === undefined) return flags;
    const { ZF, SF, PF, OF } = this.iced.RflagsBits;
    const others = ZF | SF | PF | OF;
    return (instruction.rflagsModified & others) === others ? [] : flags.filter((unit) => unit === OTHER_FLAGS);
  }

  /** The first transfer takes every input to every output. Those after it are more precise, and override it. */
  private transfersOf(
    instruction: Iced.Instruction,
    computation: Computation,
    written: readonly Unit[],
    implicit: ImplicitOperands,
  ): Transfer[] {
    const { mnemonic, loaded, controls, operands } = computation;
    const from = [...significantInputs(computation), ...controls, ...(implicit.reads ?? [])];
    const to = [...written, ...(implicit.writes ?? []), ...this.flagLanes(instruction.rflagsModified)];
    // The x87 stack is one lane, so whatever touches it both reads and writes it.
    if (X87_MNEMONIC.test(mnemonic) || from.includes(X87) || written.includes(X87)) {
      from.push(X87);
      to.push(X87);
    }
    const writesFirstOperand = operands[0]?.every((unit) => written.includes(unit));
    const transfers: Transfer[] = [
      { from, to, loaded },
      ...merging({ from, to: this.partlyWrittenFlags(instruction, computation), loaded }),
      ...(writesFirstOperand ? resultFlows(computation) : []),
      ...merging({ from: [], to: implicit.mayLoad ?? [], loaded: true }),
      { from: [], to: implicit.resets ?? [], loaded: false },
    ];
    if (instruction.isStringInstruction || !readsMxcsr(mnemonic)) return transfers;
    return transfers.map((transfer) => ({ ...transfer, from: [...transfer.from, MXCSR] }));
  }

  /** The lanes that decide which addresses it touches, beyond the registers of the addresses themselves. */
  private addressControls(
    instruction: Iced.Instruction,
    { hasMemoryOperand }: Accesses,
    { mnemonic, inputs, operands }: Computation,
    implicit: ImplicitOperands,
  ): Unit[] {
    const isString = instruction.isStringInstruction;
    const repeats = isString && (instruction.hasRepPrefix || instruction.hasRepnePrefix);
    return [
      ...(implicit.addresses === 'inputs' ? inputs.flat() : (implicit.addresses ?? [])),
      // A mask chooses the elements that are accessed, and the direction flag does so for a string.
      ...(hasMemoryOperand ? this.reader.lanesOf(instruction.opMask) : []),
      ...(implicit.mask === undefined ? [] : (operands[implicit.mask] ?? [])),
      ...(isString ? [DIRECTION] : []),
      // A callee uses the modes without a fence.
      ...(mnemonic === 'call' ? MODES : []),
      ...(repeats ? generalLanes(Gpr.cx) : []),
    ];
  }

  /** The target of an indirect branch, and the condition of a conditional one. */
  private branchSinks({ flowControl }: Iced.Instruction, { operands, controls, inputs }: Computation): SinkUse[] {
    const { IndirectBranch, IndirectCall, ConditionalBranch } = this.iced.FlowControl;
    if (flowControl === IndirectBranch || flowControl === IndirectCall) return [{ kind: 'target', units: operands[0] }];
    return flowControl === ConditionalBranch ? [{ kind: 'branch', units: [...controls, ...inputs.flat()] }] : [];
  }

  /** A call's fence and results depend on its callee, so they are not part of this. lvi/calls.ts adds them. */
  effectOf(instruction: Iced.Instruction, accesses: Accesses): Effect {
    const { mnemonic, hasMemoryOperand } = accesses;
    if (mnemonic === 'lfence') return FENCE_EFFECT;
    if (mnemonic === 'nop' || mnemonic === 'ud0' || mnemonic === 'ud1') return NO_EFFECT;
    if (mnemonic === 'vzeroupper') return CLEARS_UPPER_HALVES;

    const addresses = this.addressRegistersOf(instruction, accesses);
    const data = this.dataUses(instruction, accesses, addresses);
    const computation = this.computationOf(instruction, accesses, data);
    const implicit = implicitOperandsOf(mnemonic, hasMemoryOperand);
    const addressLanes = [
      ...addresses.flatMap((register) => this.reader.lanesOf(register)),
      ...this.addressControls(instruction, accesses, computation, implicit),
    ];
    const sinks: SinkUse[] = [...this.branchSinks(instruction, computation), { kind: 'address', units: addressLanes }];
    const written = data.filter(({ writes }) => writes).flatMap(({ register }) => this.reader.lanesOf(register));
    const transfers = mnemonic === 'leave' ? LEAVE : this.transfersOf(instruction, computation, written, implicit);
    return makeEffect(sinks, transfers, false, this.model);
  }
}
