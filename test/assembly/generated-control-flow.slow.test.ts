// A few programs from each generator of control flow. `npm run fuzz` runs many.
import { expect, test } from '@jest/globals';
import { fuzzShapesInAssembly, fuzzShapesInC } from '../../scripts/lib/fuzz-control-flow.mjs';
import { scratchFolder } from '../helpers/run.js';

const { folder } = scratchFolder();

const TRACED = 'ok, under the oracle too';

test.each([1, 2, 3, 4, 5])('generated C of seed %d runs right, audits clean and passes the oracle', async (seed) => {
  expect(await fuzzShapesInC(seed, folder, { usesOracle: true })).toBe(TRACED);
});

test.each([1, 2, 3, 14, 42, 74, 120, 449])(
  'generated assembly of seed %d runs right, audits clean and passes the oracle',
  async (seed) => {
    expect(await fuzzShapesInAssembly(seed, folder, { usesOracle: true })).toBe(TRACED);
  },
);
