// For common instructions, which lanes of the result depend on which lanes of the inputs. A lane is a part of a
// register that is tracked on its own: see lanes.ts.
//
// Compilers leave garbage in the lanes that they do not need:
//
//   movq  (%rdi), %rax
//   movb  $1, %al           the upper lanes of %rax still hold the loaded value
//   andl  $1, %eax          no bit of that value is left
//
// Taking every input to every output would report a later use of %rax as a gadget.
import type { Transfer, Unit } from '../../x86/effect.js';
import { isGeneral, isVector } from './lanes.js';

/** What an instruction computes from, with each register given as its lanes, lowest first. */
export interface Computation {
  /** In lower case. */
  readonly mnemonic: string;
  /** Destination first. Memory and immediates have no lanes. */
  readonly operands: readonly (readonly Unit[])[];
  /** The registers that it reads as data. */
  readonly inputs: readonly (readonly Unit[])[];
  /** The flags and the mask register that it reads. */
  readonly controls: readonly Unit[];
  readonly immediate: bigint | undefined;
  /** Whether memory is an input too. */
  readonly loaded: boolean;
}

/** Each bit of the result depends only on the bits of the inputs that are no higher. */
const CARRIES_UPWARDS = /^(?:add|sub|adc|sbb|inc|dec|neg|lea|imul|shl|sal)$/;
/** Each bit of the result depends only on the same bit of the inputs. */
const BITWISE = /^(?:mov|cmov\w+|andn?|x?or|not)$/;
const VECTOR_BITWISE = /^v?(?:mov[au]p[sd]|movdq[au]\d*|p?(?:andn?|x?or)(?:p[sd]|[dq])?|pternlog[dq])$/;
/** Scalar floating point, such as `addsd`. The group `binary` is set if it computes from two operands. */
const SCALAR =
  /^v?(?:(?<binary>add|sub|mul|div|min|max|cmp|u?comi|scalef|range|fn?m(?:add|sub)\d+)|sqrt|rcp\d*|rsqrt\d*|round|rndscale|mov)(?<type>s[sd])$/;
/** A scalar conversion, such as `cvtsd2ss`. */
const CONVERSION = /^v?cvtt?(?<from>u?si|s[sd])2(?<to>u?si|s[sd])$/;

/** The bits of each lane of a general register. */
const LANE_BITS = [0xffn, 0xff00n, ~0xffffn];

/** How many vector lanes a scalar takes, going by its suffix: one for `ss`, and two for 64 bits. */
const lanesPerScalar = (suffix: string): number => (suffix === 'ss' ? 1 : 2);

/** The lowest lanes of a vector register. Any other register is taken whole. */
function lowLanes(lanes: readonly Unit[], count: number): readonly Unit[] {
  return isVector(lanes[0]) ? lanes.slice(0, count) : lanes;
}

/** Whether an immediate mask has any bit set in this lane of a general register. */
function selectsLane(mask: bigint, lane: number): boolean {
  return (BigInt.asUintN(64, mask) & LANE_BITS[lane]) !== 0n;
}

/** How many lanes of each vector input it reads, if it reads only the lowest element. */
function scalarInputLanes(mnemonic: string): number | undefined {
  if (/^v?mov[dq]$/.test(mnemonic)) return mnemonic.endsWith('d') ? 1 : 2;
  const suffix = SCALAR.exec(mnemonic)?.groups!.type ?? CONVERSION.exec(mnemonic)?.groups!.from;
  return suffix === undefined ? undefined : lanesPerScalar(suffix);
}

/**
 * The input lanes that decide the flags, and any other result that `resultFlows` does not describe. For example,
 * `test $1, %eax` depends only on the lowest lane of %rax.
 */
export function significantInputs({ mnemonic, inputs, immediate }: Computation): Unit[] {
  if ((mnemonic === 'test' || mnemonic === 'and') && immediate !== undefined)
    return inputs.flatMap((lanes) => lanes.filter((_, lane) => selectsLane(immediate, lane)));
  const count = scalarInputLanes(mnemonic);
  return inputs.flatMap((lanes) => (count === undefined ? lanes : lowLanes(lanes, count)));
}

/** Each lane of the result comes from the same lane of the inputs, and from the lower ones too if there is a carry. */
function laneByLane(computation: Computation, carries: boolean): Transfer[] {
  const { mnemonic, operands, inputs, controls, immediate, loaded } = computation;
  return operands[0].map((unit, lane): Transfer => {
    const isCleared = mnemonic === 'and' && immediate !== undefined && !selectsLane(immediate, lane);
    if (isCleared) return { from: [], to: [unit], loaded: false };
    const from = inputs.flatMap((lanes) => lanes.slice(carries ? 0 : lane, lane + 1));
    return { from: [...controls, ...from], to: [unit], loaded };
  });
}

/**
 * A scalar instruction computes the lowest element, and copies the rest from its first source:
 *
 *   addsd  %xmm1, %xmm0            the first source is %xmm0
 *   vaddsd %xmm2, %xmm1, %xmm0     the first source is %xmm1
 */
function scalarFlows({ mnemonic, operands, controls, loaded }: Computation): Transfer[] {
  const arithmetic = SCALAR.exec(mnemonic)?.groups;
  const types = arithmetic ? { from: arithmetic.type, to: arithmetic.type } : CONVERSION.exec(mnemonic)?.groups;
  if (!types) return [];
  const [result] = operands;
  const resultLanes = lanesPerScalar(types.to);
  // A fused multiply-add reads its destination, as the SSE forms do.
  const firstSource = mnemonic.startsWith('v') && !mnemonic.startsWith('vf') ? 1 : 0;
  const sources = operands.slice(arithmetic?.binary ? firstSource : firstSource + 1);
  const from = sources.flatMap((lanes) => lowLanes(lanes, lanesPerScalar(types.from)));
  // Under a mask, the old element may stay.
  if (controls.length > 0) from.push(...controls, ...result.slice(0, resultLanes));
  // A scalar load clears the rest instead.
  const copied = mnemonic.includes('mov') && loaded ? [] : operands[firstSource];
  return result.map((unit, lane) =>
    lane < resultLanes
      ? { from, to: [unit], loaded }
      : { from: copied.slice(lane, lane + 1), to: [unit], loaded: false },
  );
}

/** The transfers into a general register, for the instructions that can be followed lane by lane. */
function generalFlows(computation: Computation): Transfer[] {
  const { mnemonic, operands, immediate } = computation;
  // In `shl %cl, %rax` the count reaches every lane, and the results of `imul %rcx` go to %rdx and %rax.
  const isShiftByRegister = (mnemonic === 'shl' || mnemonic === 'sal') && immediate === undefined;
  const isWideningMultiply = mnemonic === 'imul' && operands.length === 1;
  if (isShiftByRegister || isWideningMultiply) return [];
  if (CARRIES_UPWARDS.test(mnemonic)) return laneByLane(computation, true);
  return BITWISE.test(mnemonic) ? laneByLane(computation, false) : [];
}

/** A transfer for each lane of the first operand, or none if nothing finer than "all to all" is known. */
export function resultFlows(computation: Computation): Transfer[] {
  const [result = []] = computation.operands;
  if (isGeneral(result[0]) && result.length > 1) return generalFlows(computation);
  if (!isVector(result[0])) return [];
  return VECTOR_BITWISE.test(computation.mnemonic) ? laneByLane(computation, false) : scalarFlows(computation);
}
