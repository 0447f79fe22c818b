// On generated functions, the gadgets and block frequencies are those that an independent calculation gives.
import { expect, test } from '@jest/globals';
import { analyse, check, parse } from '../../src/index.js';
import { forAll, LARGE, PATHS } from '../helpers/properties.js';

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
