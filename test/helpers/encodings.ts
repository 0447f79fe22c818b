// One encoding of every instruction that the decoder knows, with a register operand and with a memory operand.
import iced from 'iced-x86';

const range = (count) => Array.from({ length: count }, (_, index) => index);

/** Memory is (%rbx,%rsi), and registers differ from each other and from it where the instruction allows. */
const MEMORY = range(8).map((register) => [(register << 3) | 4, 0x33]);
const REGISTERS = range(8).flatMap((register) =>
  [2, 0, 1, 3, 4, 5, 6, 7].map((other) => [0xc0 | (register << 3) | other]),
);
const inOrder = (modrms) => [...modrms.filter(([byte]) => ((byte >> 3) & 7) === 1), ...modrms];
const ALL_OPERANDS = inOrder([...MEMORY, ...REGISTERS]);
const VECTOR_OPERANDS = inOrder([...MEMORY, ...REGISTERS.filter(([byte]) => (byte & 7) === 2 || byte === 0xc0)]);

function* leads() {
  for (const prefix of [[], [0x66], [0xf3], [0xf2]]) {
    for (const rex of [[], [0x48]]) {
      for (const map of [[], [0x0f], [0x0f, 0x38], [0x0f, 0x3a]]) yield [[...prefix, ...rex, ...map], ALL_OPERANDS];
    }
  }
  // The extra source is register 9, or absent.
  for (const extra of [0x30, 0x78]) {
    for (const bits of range(8).map((each) => ((each & 4) << 5) | (each & 3) | extra)) {
      for (const length of [0, 4]) {
        for (const map of [1, 2, 3]) yield [[0xc4, 0xe0 | map, bits | length], VECTOR_OPERANDS];
        if ((bits & 3) === 0) for (const map of [8, 9, 10]) yield [[0x8f, 0xe0 | map, bits | length], VECTOR_OPERANDS];
      }
      // 128 and 512 bits, unmasked and merged under %k3.
      for (const last of [0x08, 0x48, 0x4b]) {
        for (const map of [1, 2, 3, 5, 6]) yield [[0x62, 0xf0 | map, bits | 4, last], VECTOR_OPERANDS];
      }
    }
  }
}

export function allEncodings() {
  const found = new Map();
  const instruction = new iced.Instruction();
  for (const [lead, operands] of leads()) {
    const bytes = Buffer.alloc(256 * operands.length * 16, 0x75);
    for (const opcode of range(256)) {
      for (const [index, modrm] of operands.entries())
        bytes.set([...lead, opcode, ...modrm], (opcode * operands.length + index) * 16);
    }
    const decoder = new iced.Decoder(64, bytes, iced.DecoderOptions.None);
    for (let start = 0; start < bytes.length; start += 16) {
      decoder.position = start;
      decoder.decodeOut(instruction);
      if (instruction.isInvalid || instruction.length <= lead.length) continue;
      const repeats = instruction.isStringInstruction && instruction.hasRepPrefix;
      const key = `${instruction.code} ${instruction.memoryBase !== 0} ${instruction.opMask} ${repeats}`;
      if (!found.has(key)) found.set(key, Buffer.from(bytes.subarray(start, start + instruction.length)));
    }
    decoder.free();
  }
  return [...found.values()];
}
