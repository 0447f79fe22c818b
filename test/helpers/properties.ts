// Checks a property of generated MIR functions against the brute-force oracle.
import { expect } from '@jest/globals';
import fc from 'fast-check';
import { oracleFor } from './oracle.js';
import { programs, toMir } from './programs.js';

const RUNS = Number(process.env.PROPERTY_RUNS ?? 300);

/** Also checks that enough of the functions have something to fence. */
export async function forAll(arbitrary, property, paths = 'all') {
  let telling = 0;
  await fc.assert(
    fc.asyncProperty(arbitrary, async (program) => {
      const oracle = oracleFor(program, paths);
      if (oracle.countOpen([]) > 0) telling++;
      await property({
        text: toMir(program),
        oracle,
        options: { conditionalBranches: program.branches, paths },
        program,
      });
    }),
    { seed: 551, numRuns: RUNS },
  );
  expect(telling).toBeGreaterThan(RUNS / 3);
}

export const LARGE = programs(9, 6);
export const PATHS = ['all', 'value'];
