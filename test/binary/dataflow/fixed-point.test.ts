// The solver finds the least fixed point, in either order, and visits only the nodes that a state reaches.
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { ON_SOME_PATH, REGISTER_SETS } from '../../../src/binary/dataflow/lattices.js';
import { Solver } from '../../../src/binary/dataflow/solver.js';
import { SparseGraph } from '../../../src/binary/dataflow/sparse.js';

const NODES = 12;
const node = fc.nat(NODES - 1);
const bits = fc.nat(0xff);

/** Each edge clears some bits, and adds others to any state that it lets through. */
const edges = fc.array(fc.record({ from: node, to: node, kill: bits, gen: bits }), { maxLength: 30 });
const along = ({ kill, gen }, state) => ((state & ~kill) === 0 ? 0 : (state & ~kill) | gen);

/** Applies every edge until nothing changes. */
function iterate(graph, seeds) {
  const states = new Array(NODES).fill(0);
  for (const [at, state] of seeds) states[at] |= state;
  for (let before = ''; before !== states.join();) {
    before = states.join();
    for (const edge of graph) states[edge.to] |= along(edge, states[edge.from]);
  }
  return states;
}

test.each(['breadth-first', 'depth-first'])('%s, it agrees with plain iteration, when seeds come late too', (order) => {
  const property = fc.property(edges, fc.array(fc.tuple(node, bits), { maxLength: 4 }), (graph, seeds) => {
    const between = (from, to) => graph.filter((edge) => edge.from === from && edge.to === to);
    const analysis = {
      lattice: REGISTER_SETS,
      flowsTo: (at) => graph.filter(({ from }) => from === at).map(({ to }) => to),
      transfer: (state, from, to) => between(from, to).reduce((all, edge) => all | along(edge, state), 0),
      order,
    };
    const solver = new Solver(analysis, seeds.slice(0, 2)).run();
    for (const seed of seeds.slice(2)) solver.add(...seed);
    solver.run();
    const expected = iterate(graph, seeds);
    expect(expected.map((_, at) => solver.stateAt(at))).toEqual(expected);
    expect([...solver.reached()]).toHaveLength(expected.filter(Boolean).length);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test('a search of an endless graph visits the nearest nodes first, each once by its key', () => {
  const solver = new Solver(
    {
      lattice: ON_SOME_PATH,
      flowsTo: ({ number }) => [{ number: number + 1 }, { number: number + 2 }],
      transfer: (state) => state,
      keyOf: ({ number }) => number,
    },
    [[{ number: 0 }, true]],
  );
  expect(Array.from({ length: 5 }, () => solver.step().number)).toEqual([0, 1, 2, 3, 4]);
});

test('a sparse graph is solved round a cycle, and builds each phi once', () => {
  const graph = new SparseGraph(REGISTER_SETS);
  let expansions = 0;
  const loop = graph.lazyPhi(() => {
    expansions++;
    return [graph.constant(1), graph.computed([loop], (state) => (state << 1) & 0xf)];
  });
  expect(graph.solve(loop)).toBe(0xf);
  expect(graph.solve(graph.phi([loop, graph.constant(0x10)]))).toBe(0x1f);
  expect(expansions).toBe(1);
});
