// The legacy prefixes of an instruction.

export const [ADDRESS_SIZE, REPEAT_UNEQUAL, REPEAT_EQUAL, NO_TRACK] = [0x67, 0xf2, 0xf3, 0x3e];

const LEGACY_PREFIXES = [0x26, 0x2e, 0x36, NO_TRACK, 0x64, 0x65, 0x66, ADDRESS_SIZE, REPEAT_UNEQUAL, REPEAT_EQUAL];

export function prefixesOf(bytes: Buffer): Buffer {
  return bytes.subarray(
    0,
    bytes.findIndex((byte) => !LEGACY_PREFIXES.includes(byte)),
  );
}
