// A few programs from csmith and llvm-stress, through `mirfence llc`. `npm run fuzz` runs many.
import { expect, test } from '@jest/globals';
import { fuzzCsmith, fuzzStress } from '../../scripts/lib/fuzz.mjs';
import { scratchFolder } from '../helpers/run.js';

const { folder } = scratchFolder();

test.each([1, 2, 3, 4])('generated programs of seed %d pass', (seed) => {
  expect([fuzzCsmith(seed, folder), fuzzStress(seed, folder)]).toEqual(['ok', 'ok']);
});
