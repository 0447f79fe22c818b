// The legacy prefixes of an instruction.

export const OPERAND_SIZE = 0x66;
export const ADDRESS_SIZE = 0x67;
export const REPEAT_UNEQUAL = 0xf2;
export const REPEAT_EQUAL = 0xf3;
/** The override for %ds, which CET reuses on an indirect branch. */
export const NO_TRACK = 0x3e;
export const FS_OVERRIDE = 0x64;
export const GS_OVERRIDE = 0x65;

/** The overrides for %es, %cs and %ss, which do nothing in 64-bit code. */
const IDLE_OVERRIDES = [0x26, 0x2e, 0x36];

const LEGACY_PREFIXES = [
  ...IDLE_OVERRIDES,
  NO_TRACK,
  FS_OVERRIDE,
  GS_OVERRIDE,
  OPERAND_SIZE,
  ADDRESS_SIZE,
  REPEAT_UNEQUAL,
  REPEAT_EQUAL,
];

/** The prefixes that an instruction's bytes open with. It stops at `lock` and at REX. */
export function prefixesOf(bytes: Buffer): Buffer {
  const firstOther = bytes.findIndex((byte) => !LEGACY_PREFIXES.includes(byte));
  return bytes.subarray(0, firstOther);
}
