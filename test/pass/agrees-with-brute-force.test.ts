import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { cut as examplePlugin } from '../../docs/examples/plugin.mjs';
import { analyse, check, harden, parse, print } from '../../src/index.js';
import { addedFences, cheapestSubset, oracleFor } from '../helpers/oracle.js';
import { programs, toMir } from '../helpers/programs.js';

const RUNS = Number(process.env.PROPERTY_RUNS ?? 300);

/** Also checks that enough of the functions have something to fence. */
async function forAll(arbitrary, property, paths = 'all') {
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

const LARGE = programs(9, 6);
const PATHS = ['all', 'value'];

test.each(PATHS)('analyse and check count the gadgets that the oracle does, on %s paths', (paths) =>
  forAll(
    LARGE,
    ({ text, oracle, options }) => {
      expect([...analyse(parse(text), options)[0].gadgets()]).toHaveLength(oracle.gadgetCount);
      expect(check(parse(text), options).summary.openGadgets).toBe(oracle.countOpen([]));
    },
    paths,
  ),
);

describe.each([
  ...PATHS.flatMap((paths) => [
    ['greedy', paths, 'greedy'],
    ['optimal', paths, 'optimal'],
  ]),
  ['llvm', 'all', 'llvm'],
  ['the example plugin', 'all', { cut: examplePlugin }],
])('%s, on %s paths', (_, paths, strategy) => {
  test('adds only fences, leaves no gadget open, and changes nothing the second time', () =>
    forAll(
      LARGE,
      async ({ text, oracle, options }) => {
        const { module, report } = await harden(parse(text), { ...options, strategy });
        const fences = addedFences(text, print(module));
        expect(oracle.countOpen(fences)).toBe(0);
        expect(oracle.places).toEqual(expect.arrayContaining(fences));
        expect(report.functions[0]).toMatchObject({ fencesInserted: fences.length, changed: fences.length > 0 });
        expect(report.warnings.map(({ code }) => code)).not.toContain('strategy-fallback');
        expect(print((await harden(parse(print(module)), { ...options, strategy })).module)).toBe(print(module));
      },
      paths,
    ));
});

test.each(
  PATHS.flatMap((paths) => [
    ['greedy', paths],
    ['optimal', paths],
  ]),
)('removing any fence of %s on %s paths reopens a gadget, and the report names one', (strategy, paths) =>
  forAll(
    LARGE,
    async ({ text, oracle, options }) => {
      const { module, report } = await harden(parse(text), { ...options, strategy });
      const fences = addedFences(text, print(module));
      for (const fence of fences)
        expect(oracle.countOpen(fences.filter((other) => other !== fence))).toBeGreaterThan(0);
      expect(report.functions[0].fences.filter(({ gadget }) => gadget !== null)).toHaveLength(fences.length);
    },
    paths,
  ),
);

test.each(PATHS)('on %s paths, optimal costs what brute force finds, and greedy gives a true lower bound', (paths) =>
  forAll(
    programs(5, 4),
    async ({ text, oracle, options }) => {
      const { blockFrequencies } = analyse(parse(text))[0];
      const least = cheapestSubset(
        oracle.places,
        (place) => blockFrequencies.get(`bb.${parseInt(place)}`),
        (places) => oracle.countOpen(places) === 0,
      );
      const [exact] = (await harden(parse(text), { ...options, strategy: 'optimal' })).report.functions;
      const [greedy] = (await harden(parse(text), options)).report.functions;
      const tolerance = 1e-4 + 1e-5 * least;
      expect(Math.abs(exact.cost - least)).toBeLessThan(tolerance);
      expect(exact.provedOptimal).toBe(true);
      expect(greedy.lowerBound).toBeLessThan(least + tolerance);
    },
    paths,
  ),
);

test('a block runs as often as control flows into it', () =>
  forAll(
    LARGE.map((program) => ({ ...program, weighted: true })),
    ({ text, program: { blocks } }) => {
      const returning = new Set(blocks.flatMap(({ successors }, block) => (successors.length === 0 ? [block] : [])));
      for (const block of returning)
        blocks.forEach(({ successors }, other) => successors.includes(block) && returning.add(other));
      const [{ blockFrequencies }] = analyse(parse(text));
      const share = ({ successors, odds }, block) =>
        !successors.includes(block)
          ? 0
          : successors.length === 1
            ? 1
            : (successors[0] === block ? odds : 16 - odds) / 16;
      const frequencies = blocks.map((_, block) => blockFrequencies.get(`bb.${block}`));
      // A loop that is never left has no finite answer.
      for (const block of returning) {
        const inflow = blocks.reduce(
          (sum, other, index) => sum + frequencies[index] * share(other, block),
          block === 0 ? 1 : 0,
        );
        expect(Math.abs(frequencies[block] - inflow)).toBeLessThanOrEqual(1e-6 * (1 + inflow));
      }
    },
  ));
