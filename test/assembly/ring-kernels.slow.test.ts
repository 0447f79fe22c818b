// ring's assembly, unedited, on each path that this processor's features select.
import { readFileSync } from 'node:fs';
import { beforeAll, expect, test } from '@jest/globals';
import { assembleKernels, KERNELS, linkKernels } from '../../scripts/lib/kernels.mjs';
import { MIRFENCE, scratchFolder } from '../helpers/run.js';

const { tool, path, folder } = scratchFolder();

/** The word and the bit in which ring looks for each feature. */
const BITS = {
  ssse3: [1, 9],
  movbe: [1, 22],
  avx: [1, 28],
  bmi1: [2, 3],
  avx2: [2, 5],
  bmi2: [2, 8],
  adx: [2, 19],
  sha_ni: [2, 29],
};
/** ring takes its AVX code only on processors that have this bit. */
const INTEL = 1 << 30;
const present = /^flags.*/m.exec(readFileSync('/proc/cpuinfo', 'utf8'))[0].split(' ');

function capabilities(features) {
  const words = [INTEL, 0, 0, 0];
  for (const [word, bit] of features.filter((name) => present.includes(name)).map((name) => BITS[name]))
    words[word] |= 1 << bit;
  return words;
}

let plain, hardened;
beforeAll(() => {
  [plain, hardened] = ['unhardened', 'mirfence'].map((assembler) => assembleKernels(folder, assembler));
});

test("ring's hardened assembly audits clean", () => {
  expect(tool(MIRFENCE, ['audit', ...hardened])).toMatch(
    / 0 open gadgets at 0 sinks, 0 unprotected instructions, 0 places not/,
  );
});

test.each([[[]], [['ssse3']], [['ssse3', 'movbe', 'avx']], [Object.keys(BITS).slice(0, -1)], [Object.keys(BITS)]])(
  'every checksum agrees with the features %j',
  (features) => {
    const checksums = (objects) => {
      const program = linkKernels(objects, path('kernels'), capabilities(features));
      return KERNELS.map((kernel) => tool(program, [kernel]));
    };
    expect(checksums(hardened)).toEqual(checksums(plain));
  },
);
