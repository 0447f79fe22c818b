// Reduces a decoded instruction to its effect, from what iced-x86 says it reads, writes and accesses.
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
import { resultFlows, significantInputs, type Operation } from './lane-flows.js';
import {
  CARRY,
  DIRECTION,
  EXTENDED_STATE,
  FS,
  generalLanes,
  generalNumber,
  Gpr,
  GS,
  isGeneral,
  lanesOf,
  MODES,
  MXCSR,
  OTHER_FLAGS,
  RSP,
  vectorLanes,
  X87,
} from './lanes.js';

export interface GeneralUse {
  readonly reads: number;
  readonly overwrites: number;
}

interface Use {
  readonly register: Iced.Register;
  readonly reads: boolean;
  readonly writes: boolean;
  /** The write may not happen. */
  readonly conditional: boolean;
}

/** With one register as both inputs, the result does not depend on it. */
const IGNORES_INPUT = /^(?:xor|sub|sbb|v?(?:pxor[dq]?|xorp[sd]|psub[bwdq]|pcmp(?:eq|gt)[bwdq])|kxn?or[bwdq])$/;
const UPPER_HALVES = Array.from({ length: 16 }, (_, number) => vectorLanes(number)[3]);

const lanesOfAll = (...registers: number[]): Unit[] => registers.flatMap(generalLanes);

/** What the decoder does not say of an instruction. */
interface Hidden {
  /** Used as addresses. `inputs` stands for every register that is read. */
  readonly addresses?: readonly Unit[] | 'inputs';
  readonly reads?: readonly Unit[];
  readonly writes?: readonly Unit[];
  /** These may be filled from memory. */
  readonly mayLoad?: readonly Unit[];
  /** These get a constant. */
  readonly resets?: readonly Unit[];
  /** Which operand is a mask that chooses the elements to access. */
  readonly mask?: number;
}

const LEAF_OPERANDS = lanesOfAll(Gpr.ax, Gpr.bx, Gpr.cx, Gpr.dx);
/** EDX:EAX chooses which parts of the area XSAVE and XRSTOR access. */
const STATE_MASK = lanesOfAll(Gpr.ax, Gpr.dx);

const HIDDEN: readonly (readonly [RegExp, Hidden])[] = [
  // The leaf in EAX decides which of the others are addresses, or the place to go on at. See also leaves.ts.
  [/^encl[suv]$/, { addresses: LEAF_OPERANDS, mayLoad: [...LEAF_OPERANDS, CARRY, OTHER_FLAGS] }],
  [/^(?:pconfig|getsec|tdcall|seam(?:call|ops))$/, { addresses: LEAF_OPERANDS, mayLoad: LEAF_OPERANDS }],
  [
    /^(?:u?monitorx?|clzero|invlpg[ab]|movdir64b|enqcmds?|vm(?:run|load|save)|skinit|[ls]lwpcb)$/,
    { addresses: 'inputs' },
  ],
  [/^(?:xstore|xsha|xcrypt|montmul|ccs_|pvalidate|psmash|rmp)/, { addresses: 'inputs' }],
  [/^wrfsbase$/, { writes: [FS] }],
  [/^wrgsbase$/, { writes: [GS] }],
  [/^rdfsbase$/, { reads: [FS] }],
  [/^rdgsbase$/, { reads: [GS] }],
  [/^fxrstor/, { mayLoad: EXTENDED_STATE }],
  [/^xrstor/, { addresses: STATE_MASK, mayLoad: EXTENDED_STATE }],
  [/^xsave/, { addresses: STATE_MASK }],
  [/^v?ldmxcsr$/, { mayLoad: [MXCSR] }],
  [/^(?:popf|u?iret)[dq]?$/, { mayLoad: [DIRECTION] }],
  [/^(?:cld|std)$/, { resets: [DIRECTION] }],
  [/^vp?maskmov(?:p[sd]|[dq])$/, { mask: 1 }],
  [/^(?:vp?gather[dq]|v?maskmovdqu|maskmovq)/, { mask: 2 }],
];

/** Floating-point arithmetic, comparisons and conversions, whose results depend on MXCSR. */
const READS_MXCSR = new RegExp(
  '^v?(?:cvt(?!ne|(?:u?dq|pi)2pd)|(?:h?add|h?sub|addsub|mul|div|sqrt|min|max|cmp|u?comi|dp|round|rndscale|reduce|range|scalef' +
    String.raw`|getexp|getmant|fpclass|fixupimm|exp2|r(?:cp|sqrt)\d\d|4?f[cn]?m(?:add|sub|ul)[a-z]*\d*)[ps][sdh]$)`,
);

function hiddenIn(mnemonic: string, hasMemoryOperand: boolean): Hidden {
  // A bit offset in a register moves the address by any amount.
  if (hasMemoryOperand && /^bt[crs]?$/.test(mnemonic)) return { addresses: 'inputs' };
  return HIDDEN.find(([pattern]) => pattern.test(mnemonic))?.[1] ?? {};
}

export class EffectReader {
  private readonly factory: Iced.InstructionInfoFactory;
  private readonly lanes: Unit[][] = [];

  constructor(
    private readonly iced: typeof Iced,
    private readonly model: GadgetModel,
  ) {
    this.factory = new iced.InstructionInfoFactory();
  }

  lanesOf(register: Iced.Register): Unit[] {
    return (this.lanes[register] ??= lanesOf(this.iced.Register[register]));
  }

  private use(register: Iced.Register, access: Iced.OpAccess): Use {
    const name = this.iced.OpAccess[access];
    return {
      register,
      reads: name.includes('Read'),
      writes: name.includes('Write'),
      conditional: name.includes('CondWrite'),
    };
  }

  /** What iced reports, copied out of WebAssembly memory. */
  private accesses(instruction: Iced.Instruction): { uses: Use[]; addresses: Iced.Register[]; loads: boolean } {
    const info = this.factory.info(instruction);
    const registers = info.usedRegisters() as Iced.UsedRegister[];
    const memory = info.usedMemory() as Iced.UsedMemory[];
    const accesses = {
      uses: registers.map(({ register, access }) => this.use(register, access)),
      addresses: memory.flatMap(({ base, index, segment }) => [base, index, segment]),
      loads: memory.some(({ access }) => this.iced.OpAccess[access].includes('Read')),
    };
    for (const handle of [info, ...registers, ...memory]) handle.free();
    return accesses;
  }

  /** As a bit for each general register: those that it may read, and those of which it leaves nothing. */
  generalUse(instruction: Iced.Instruction): GeneralUse {
    const use = { reads: 0, overwrites: 0 };
    for (const { register, reads, writes, conditional } of this.accesses(instruction).uses) {
      const lanes = this.lanesOf(register);
      const bit = isGeneral(lanes[0]) ? 1 << generalNumber(lanes[0]) : 0;
      if (reads) use.reads |= bit;
      if (writes && !conditional && lanes.length === 3) use.overwrites |= bit;
    }
    // The system, or an enclave, may read any register.
    const { Call, Interrupt } = this.iced.FlowControl;
    const hidden = hiddenIn(this.iced.Mnemonic[instruction.mnemonic].toLowerCase(), false);
    return instruction.flowControl === Call || instruction.flowControl === Interrupt || hidden.addresses
      ? { ...use, reads: 0xffff }
      : use;
  }

  private flagUnits(bits: number): Unit[] {
    const { CF, OF, SF, ZF, AF, PF } = this.iced.RflagsBits;
    return [...(bits & CF ? [CARRY] : []), ...(bits & (OF | SF | ZF | AF | PF) ? [OTHER_FLAGS] : [])];
  }

  private operation(instruction: Iced.Instruction, mnemonic: string, data: Use[], loaded: boolean): Operation {
    const { OpKind } = this.iced;
    const kinds = Array.from({ length: instruction.opCount }, (_, index) => instruction.opKind(index));
    const registers = kinds.map((kind, index) => (kind === OpKind.Register ? instruction.opRegister(index) : 0));
    const sources = registers.filter(Boolean).slice(-2);
    const ignoresInput =
      (!loaded &&
        sources.length === 2 &&
        sources[0] === sources[1] &&
        instruction.opMask === 0 &&
        IGNORES_INPUT.test(mnemonic)) ||
      (mnemonic.startsWith('vpternlog') && instruction.opMask === 0 && instruction.immediate8 === 0xff);
    const read = ignoresInput ? [] : data.filter(({ reads, register }) => reads && register !== instruction.opMask);
    // A conditional write lets the old value through.
    const kept = data.filter(
      ({ conditional, register }) => conditional && !read.some((use) => use.register === register),
    );
    return {
      mnemonic,
      loaded,
      operands: registers.map((register) => this.lanesOf(register)),
      inputs: [...read, ...kept].map(({ register }) => this.lanesOf(register)),
      controls: [...this.flagUnits(instruction.rflagsRead), ...this.lanesOf(instruction.opMask)],
      immediate: OpKind[kinds.at(-1) ?? 0].startsWith('Immediate')
        ? BigInt(instruction.immediate(kinds.length - 1))
        : undefined,
    };
  }

  private transfers(instruction: Iced.Instruction, operation: Operation, written: Unit[], hidden: Hidden): Transfer[] {
    const { mnemonic, loaded } = operation;
    const { ZF, SF, PF, OF } = this.iced.RflagsBits;
    const from = [...significantInputs(operation), ...operation.controls, ...(hidden.reads ?? [])];
    const isX87 = /^f(?!emms)/.test(mnemonic) || from.includes(X87) || written.includes(X87);
    if (isX87) from.push(X87);
    const flags = this.flagUnits(instruction.rflagsModified);
    const transfers: Transfer[] = [
      { from, to: [...written, ...(hidden.writes ?? []), ...flags, ...(isX87 ? [X87] : [])], loaded },
    ];
    // A shift by CL may be a shift by zero, which leaves the flags alone.
    const mayKeepFlags = /^(?:s[ah][lr]d?|r[oc][lr])$/.test(mnemonic) && operation.immediate === undefined;
    const isPartial = (instruction.rflagsModified & (ZF | SF | PF | OF)) !== (ZF | SF | PF | OF);
    transfers.push(
      ...merging({ from, to: flags.filter((unit) => mayKeepFlags || (isPartial && unit === OTHER_FLAGS)), loaded }),
    );
    if (operation.operands[0]?.every((unit) => written.includes(unit))) transfers.push(...resultFlows(operation));
    transfers.push(...merging({ from: [], to: hidden.mayLoad ?? [], loaded: true }));
    transfers.push({ from: [], to: hidden.resets ?? [], loaded: false });
    if (instruction.isStringInstruction || !READS_MXCSR.test(mnemonic)) return transfers;
    return transfers.map((transfer) => ({ ...transfer, from: [...transfer.from, MXCSR] }));
  }

  /** A call's fence and results depend on its target, and are added by the caller. */
  effectOf(instruction: Iced.Instruction): Effect {
    const { FlowControl, Mnemonic, OpKind } = this.iced;
    const mnemonic = Mnemonic[instruction.mnemonic].toLowerCase();
    if (mnemonic === 'lfence') return FENCE_EFFECT;
    if (/^(?:nop|ud[01])$/.test(mnemonic)) return NO_EFFECT;
    if (mnemonic === 'vzeroupper') return { ...NO_EFFECT, transfers: [{ from: [], to: UPPER_HALVES, loaded: false }] };

    const { uses, addresses, loads } = this.accesses(instruction);
    const hasOperand = Array.from({ length: instruction.opCount }, (_, index) => instruction.opKind(index)).includes(
      OpKind.Memory,
    );
    // The decoder leaves out a tile's stride, and the operands of prefetches, flushes and NOPs that may become those.
    const operand =
      hasOperand && mnemonic !== 'lea'
        ? [instruction.memoryBase, instruction.memoryIndex, instruction.memorySegment]
        : [];
    addresses.push(...operand.filter((register) => !addresses.includes(register)));
    const isString = instruction.isStringInstruction;
    const repeats = isString && (instruction.hasRepPrefix || instruction.hasRepnePrefix);
    const stepped = isString
      ? lanesOfAll(Gpr.si, Gpr.di, Gpr.cx)
      : instruction.isStackInstruction && !(mnemonic === 'pop' && instruction.op0Register === this.iced.Register.RSP)
        ? RSP
        : [];
    const data = [...uses];
    for (const register of addresses) {
      const index = data.findIndex((use) => use.register === register && !use.writes);
      if (index >= 0) data.splice(index, 1);
    }
    const unstepped = data.filter(({ register }) => !stepped.includes(this.lanesOf(register)[0]));
    const operation = this.operation(instruction, mnemonic, unstepped, loads);

    const hidden = hiddenIn(mnemonic, hasOperand);
    const hiddenAddresses = hidden.addresses === 'inputs' ? operation.inputs.flat() : (hidden.addresses ?? []);

    // A mask chooses which addresses are touched, as the direction flag does for a string.
    const masks = [
      ...(hasOperand ? this.lanesOf(instruction.opMask) : []),
      ...(operation.operands[hidden.mask ?? -1] ?? []),
    ];

    const { flowControl } = instruction;
    const isIndirect = flowControl === FlowControl.IndirectBranch || flowControl === FlowControl.IndirectCall;
    const sinks: SinkUse[] = [
      { kind: 'target', units: isIndirect ? operation.operands[0] : [] },
      {
        kind: 'branch',
        units: flowControl === FlowControl.ConditionalBranch ? [...operation.controls, ...operation.inputs.flat()] : [],
      },
      {
        kind: 'address',
        units: [
          ...addresses.flatMap((register) => this.lanesOf(register)),
          ...hiddenAddresses,
          ...masks,
          ...(isString ? [DIRECTION] : []),
          ...(mnemonic === 'call' ? MODES : []),
          ...(repeats ? generalLanes(Gpr.cx) : []),
        ],
      },
    ];
    const written = unstepped.filter(({ writes }) => writes).flatMap(({ register }) => this.lanesOf(register));
    const transfers =
      mnemonic === 'leave'
        ? [
            { from: generalLanes(Gpr.bp), to: RSP, loaded: false },
            { from: [], to: generalLanes(Gpr.bp), loaded: true },
          ]
        : this.transfers(instruction, operation, written, hidden);
    return makeEffect(sinks, transfers, false, this.model);
  }
}
