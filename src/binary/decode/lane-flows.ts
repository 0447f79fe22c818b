// For common instructions, which lanes of the result depend on which lanes of the inputs. Compilers leave garbage in
// lanes that they do not need, and treating every input as reaching every output would report it.
import type { Transfer, Unit } from '../../x86/effect.js';
import { isGeneral, isVector } from './lanes.js';

export interface Operation {
  /** In lower case. */
  readonly mnemonic: string;
  /** The lanes of each operand; none for memory and immediates. */
  readonly operands: readonly (readonly Unit[])[];
  /** The registers that it reads as data, as lanes. */
  readonly inputs: readonly (readonly Unit[])[];
  /** Flags and masks that it reads. */
  readonly controls: readonly Unit[];
  readonly immediate: bigint | undefined;
  readonly loaded: boolean;
}

/** Low bits of the result depend only on bits no higher in the inputs. */
const CARRIES_UPWARDS = /^(?:add|sub|adc|sbb|inc|dec|neg|lea|imul|shl|sal)$/;
const BITWISE = /^(?:mov|cmov\w+|andn?|x?or|not)$/;
const VECTOR_BITWISE = /^v?(?:mov[au]p[sd]|movdq[au]\d*|p?(?:andn?|x?or)(?:p[sd]|[dq])?|pternlog[dq])$/;
const SCALAR =
  /^v?(?:(add|sub|mul|div|min|max|cmp|u?comi|scalef|range|fn?m(?:add|sub)\d+)|sqrt|rcp\d*|rsqrt\d*|round|rndscale|mov)(s[sd])$/;
const CONVERSION = /^v?cvtt?(u?si|s[sd])2(u?si|s[sd])$/;

const scalarLanes = (suffix: string): number => (suffix === 'ss' ? 1 : 2);
const low = (lanes: readonly Unit[], count: number): readonly Unit[] =>
  isVector(lanes[0]) ? lanes.slice(0, count) : lanes;

/** Whether an immediate mask has any bit in lane `index` of a general register. */
function selects(mask: bigint, index: number): boolean {
  return (BigInt.asUintN(64, mask) & [0xffn, 0xff00n, ~0xffffn][index]) !== 0n;
}

/** The inputs that decide the flags and any other result that `resultFlows` does not describe. */
export function significantInputs({ mnemonic, inputs, immediate }: Operation): Unit[] {
  if (/^(?:test|and)$/.test(mnemonic) && immediate !== undefined)
    return inputs.flatMap((lanes) => lanes.filter((_, index) => selects(immediate, index)));
  const width =
    SCALAR.exec(mnemonic)?.[2] ??
    CONVERSION.exec(mnemonic)?.[1] ??
    /^v?mov([dq])$/.exec(mnemonic)?.[1].replace('d', 'ss');
  return inputs.flatMap((lanes) => (width === undefined ? lanes : low(lanes, scalarLanes(width))));
}

function laneByLane(
  { mnemonic, operands: [result], inputs, controls, immediate, loaded }: Operation,
  carries: boolean,
): Transfer[] {
  return result.map((unit, index): Transfer => {
    if (mnemonic === 'and' && immediate !== undefined && !selects(immediate, index))
      return { from: [], to: [unit], loaded: false };
    return {
      from: [...controls, ...inputs.flatMap((lanes) => lanes.slice(carries ? 0 : index, index + 1))],
      to: [unit],
      loaded,
    };
  });
}

/** A scalar instruction computes the low element, and copies the rest from its first source. */
function scalarFlows({ mnemonic, operands, controls, loaded }: Operation): Transfer[] {
  const arithmetic = SCALAR.exec(mnemonic);
  const conversion = CONVERSION.exec(mnemonic);
  const widths = arithmetic ? [arithmetic[2], arithmetic[2]] : conversion?.slice(1);
  if (!widths) return [];
  const [result] = operands;
  const [inputLanes, resultLanes] = widths.map(scalarLanes);
  const fused = mnemonic.startsWith('vf');
  const first = mnemonic[0] === 'v' && !fused ? 1 : 0;
  const sources = operands.slice(arithmetic?.[1] ? first : first + 1).flatMap((lanes) => low(lanes, inputLanes));
  // A scalar load clears the rest instead.
  const copied = mnemonic.includes('mov') && loaded ? [] : operands[first];
  const merged = controls.length > 0 ? [...controls, ...result.slice(0, resultLanes)] : [];
  return result.map((unit, index) =>
    index < resultLanes
      ? { from: [...sources, ...merged], to: [unit], loaded }
      : { from: copied.slice(index, index + 1), to: [unit], loaded: false },
  );
}

/** Finer transfers for the first operand, which override the coarse one; none if there are none. */
export function resultFlows(operation: Operation): Transfer[] {
  const { mnemonic, operands } = operation;
  const [result] = operands;
  if (isGeneral(result?.[0]) && result.length > 1) {
    const isShiftByRegister = /^s[ah]l$/.test(mnemonic) && operation.immediate === undefined;
    const isWidening = mnemonic === 'imul' && operands.length === 1;
    if (isShiftByRegister || isWidening) return [];
    return CARRIES_UPWARDS.test(mnemonic)
      ? laneByLane(operation, true)
      : BITWISE.test(mnemonic)
        ? laneByLane(operation, false)
        : [];
  }
  if (!isVector(result?.[0])) return [];
  return VECTOR_BITWISE.test(mnemonic) ? laneByLane(operation, false) : scalarFlows(operation);
}
