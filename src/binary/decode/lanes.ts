// Machine registers as units, numbered without reference to the MIR tables so that each can check the other.
// Machine code does not say which bits of a register are undefined, so the lanes here are finer than those of MIR.
import type { Unit } from '../../x86/effect.js';

const range = (first: number, count: number): Unit[] => Array.from({ length: count }, (_, index) => first + index);

export const Gpr = { ax: 0, cx: 1, dx: 2, bx: 3, sp: 4, bp: 5, si: 6, di: 7, r11: 11, none: -1 } as const;

const GENERAL = ['AX', 'CX', 'DX', 'BX', 'SP', 'BP', 'SI', 'DI'];

/** The bases of the two segments that have one. */
export const FS: Unit = 48;
export const GS: Unit = 49;
export const CARRY: Unit = 50;
export const OTHER_FLAGS: Unit = 51;
export const DIRECTION: Unit = 52;
/** The rounding and denormal modes of SSE and AVX. */
export const MXCSR: Unit = 53;
/** The x87 stack, its control word, and the MMX registers that alias it. */
export const X87: Unit = 54;
const MASKS = 55;
const VECTORS = 63;
const TILES = VECTORS + 4 * 32;

/** Bits 0-7, 8-15 and 16-63 of a general register. */
export function generalLanes(number: number): Unit[] {
  return range(3 * number, 3);
}

/** Bits 0-31, 32-63, 64-127 and the rest of a vector register. */
export function vectorLanes(number: number): Unit[] {
  return range(VECTORS + 4 * number, 4);
}

export const RSP = generalLanes(4);
/** Only POPF, LDMXCSR and their kin load these. */
export const MODES = [DIRECTION, MXCSR];
/** Every function uses these without a fence, so whoever passes control must have fenced them. */
export const TRUSTED = [...RSP, FS, GS, ...MODES];
/** Whatever may hold an argument or a result, under any convention. */
export const UNTRUSTED = range(0, TILES + 8).filter((unit) => !TRUSTED.includes(unit));
export const EXTENDED_STATE = range(MXCSR, TILES + 8 - MXCSR);

/**
 * What a function may return, and the flags. Other registers keep their values across a call, which can only add
 * gadgets.
 */
export const CALL_RESULTS = [
  ...generalLanes(0),
  ...generalLanes(2),
  CARRY,
  OTHER_FLAGS,
  X87,
  ...vectorLanes(0),
  ...vectorLanes(1),
];

export function isGeneral(unit: Unit | undefined): boolean {
  return unit !== undefined && unit < FS;
}

/** The number of the general register that has this lane. */
export function generalNumber(unit: Unit | undefined): number {
  return isGeneral(unit) ? Math.floor(unit! / 3) : Gpr.none;
}

export function isVector(unit: Unit | undefined): boolean {
  return unit !== undefined && unit >= VECTORS && unit < TILES;
}

/** From the lowest bits up. `name` is iced's. Control and instruction-pointer registers have none. */
export function lanesOf(name: string): Unit[] {
  if (name === 'FS' || name === 'GS') return [name === 'FS' ? FS : GS];
  const [, kind, number, suffix] = /^(R|[XYZ]MM|K|ST|MM|TMM)(\d+)([LWD]?)$/.exec(name) ?? [];
  if (kind === 'R') return generalLanes(Number(number)).slice(0, suffix === 'L' ? 1 : suffix === 'W' ? 2 : 3);
  if (kind === 'K') return [MASKS + Number(number)];
  if (kind === 'TMM') return [TILES + Number(number)];
  if (kind === 'ST' || kind === 'MM') return [X87];
  if (kind) return vectorLanes(Number(number)).slice(0, kind === 'XMM' ? 3 : 4);
  for (const [index, word] of GENERAL.entries()) {
    const lanes = generalLanes(index);
    if (name === `R${word}` || name === `E${word}`) return lanes;
    if (name === word) return lanes.slice(0, 2);
    if (name === (index < 4 ? `${word[0]}L` : `${word}L`)) return [lanes[0]];
    if (index < 4 && name === `${word[0]}H`) return [lanes[1]];
  }
  return [];
}
