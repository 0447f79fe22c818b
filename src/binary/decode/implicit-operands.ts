// What instructions do that iced-x86 does not report, from Intel's and AMD's manuals.
import type { Unit } from '../../x86/effect.js';
import { CARRY, DIRECTION, EXTENDED_STATE, FS, generalLanes, GS, MXCSR, OTHER_FLAGS } from './lanes.js';
import { Gpr } from './registers.js';

export interface ImplicitOperands {
  /** These are used as addresses. `inputs` stands for every register that is read. */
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

/** An instruction with leaves takes the leaf's number in %eax, and its arguments in the other three. */
const LEAF_OPERANDS = [Gpr.ax, Gpr.bx, Gpr.cx, Gpr.dx].flatMap(generalLanes);

/** EDX:EAX chooses which parts of the area XSAVE and XRSTOR access. */
const STATE_MASK = [Gpr.ax, Gpr.dx].flatMap(generalLanes);

const BY_MNEMONIC: readonly (readonly [RegExp, ImplicitOperands])[] = [
  // This covers every leaf. Where the leaf is known, analyses/enclu-leaves.ts gives a more precise effect.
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

export function implicitOperandsOf(mnemonic: string, hasMemoryOperand: boolean): ImplicitOperands {
  // In `bt %rax, (%rdi)`, the bit offset in %rax moves the address by any amount.
  if (hasMemoryOperand && /^bt[crs]?$/.test(mnemonic)) return { addresses: 'inputs' };
  return BY_MNEMONIC.find(([pattern]) => pattern.test(mnemonic))?.[1] ?? {};
}

const READS_MXCSR = new RegExp(
  '^v?(?:cvt(?!ne|(?:u?dq|pi)2pd)|(?:h?add|h?sub|addsub|mul|div|sqrt|min|max|cmp|u?comi|dp|round|rndscale|reduce|range|scalef' +
    String.raw`|getexp|getmant|fpclass|fixupimm|exp2|r(?:cp|sqrt)\d\d|4?f[cn]?m(?:add|sub|ul)[a-z]*\d*)[ps][sdh]$)`,
);

/** Whether it is floating-point arithmetic, a comparison or a conversion, whose result depends on the rounding mode. */
export function readsMxcsr(mnemonic: string): boolean {
  return READS_MXCSR.test(mnemonic);
}
