// Multicuts on arbitrary graphs, which are harder than those of real code and so reach the solver.
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { groupInRows } from '../../src/analysis/digraph.js';
import { EMPTY, SourceSets } from '../../src/analysis/source-sets.js';
import { greedy } from '../../src/cut/greedy.js';
import { optimal } from '../../src/cut/optimal.js';
import { cheapestSubset } from '../helpers/oracle.js';

function instance(nodeCount, edges, pairs) {
  const sets = new SourceSets();
  const nodes = [...Array(nodeCount).keys()];
  const [from, to, weight] = [0, 1, 2].map((field) => edges.map((edge) => edge[field]));
  const graph = {
    nodeCount,
    sets,
    from,
    to,
    weight,
    position: [...edges.keys()],
    lead: [...edges.keys()],
    sourceAt: nodes.map((node) => (pairs.some(([source]) => source === node) ? node : -1)),
    sourcesOf: nodes.map((node) =>
      pairs
        .filter(([, sink]) => sink === node)
        .reduce((set, [source]) => sets.union(set, sets.singleton(source)), EMPTY),
    ),
    outgoing: groupInRows(nodeCount, from),
    incoming: groupInRows(nodeCount, to),
  };
  const separates = (cut) =>
    pairs.every(([source, sink]) => {
      const after = (node) => to.filter((_, edge) => from[edge] === node && !cut.includes(edge));
      const reached = new Set(after(source));
      for (const node of reached) for (const next of after(node)) reached.add(next);
      return !reached.has(sink);
    });
  return {
    request: { functionName: 'f', graph: () => graph },
    separates,
    costOf: (cut) => cut.reduce((sum, edge) => sum + weight[edge], 0),
    edges: graph.position,
  };
}

/** A ring in which each gadget spans two edges: half a fence on every edge would do, so the relaxation is fractional. */
function oddRing(size) {
  const nodes = [...Array(size).keys()];
  return instance(
    size,
    nodes.map((node) => [node, (node + 1) % size, 1]),
    nodes.map((node) => [node, (node + 2) % size]),
  );
}

test('optimal equals brute force, on graphs that greedy cannot settle too', async () => {
  const node = fc.noBias(fc.nat(7));
  const graphs = fc.tuple(
    fc.array(fc.tuple(node, node, fc.integer({ min: 4, max: 9 })), { minLength: 14, maxLength: 18 }),
    fc.array(fc.tuple(node, node), { minLength: 5, maxLength: 9 }),
  );
  const strategy = optimal();
  let unsettled = 0;
  await fc.assert(
    fc.asyncProperty(graphs, async ([edges, pairs]) => {
      const { request, separates, costOf, edges: all } = instance(8, edges, pairs);
      const least = cheapestSubset(all, (edge) => costOf([edge]), separates);
      const [exact, rough] = [await strategy.cut(request), greedy.cut(request)];
      expect([separates(exact.positions), separates(rough.positions)]).toEqual([true, true]);
      expect(costOf(exact.positions)).toBe(least);
      expect(exact.lowerBound).toBeCloseTo(least, 3);
      expect(exact.shortfall).toBeUndefined();
      if (rough.lowerBound < least) unsettled++;
    }),
    { seed: 551, numRuns: 400 },
  );
  expect(unsettled).toBeGreaterThan(10);
});

test('a fractional relaxation is solved in whole numbers', async () => {
  const { request, separates } = oddRing(7);
  const { positions, lowerBound } = await optimal().cut(request);
  expect(separates(positions)).toBe(true);
  expect(positions).toHaveLength(4);
  expect(lowerBound).toBeCloseTo(4, 4);
});

test.each([0, 1, 50])('a budget of %d gives a valid cut no worse than greedy, and says so', async (budget) => {
  const { request, separates, costOf } = oddRing(7);
  const { positions, lowerBound, shortfall } = await optimal(budget).cut(request);
  expect(separates(positions)).toBe(true);
  expect(costOf(positions)).toBeLessThanOrEqual(costOf(greedy.cut(request).positions));
  expect(lowerBound).toBeLessThan(4);
  expect(shortfall).toMatch(`budget of ${budget} ran out`);
});
