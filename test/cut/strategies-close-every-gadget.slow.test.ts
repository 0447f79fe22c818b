// On generated functions, a brute-force oracle confirms that each strategy closes every gadget at the cost it claims.
import { describe, expect, test } from '@jest/globals';
import { cut as examplePlugin } from '../../docs/examples/plugin.mjs';
import { analyse, harden, parse, print } from '../../src/index.js';
import { addedFences, cheapestSubset } from '../helpers/oracle.js';
import { programs } from '../helpers/programs.js';
import { forAll, LARGE, PATHS } from '../helpers/properties.js';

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
