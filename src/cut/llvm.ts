// LLVM's heuristic: for each gadget, cut every edge into its sink if those cost less than the edges out of its source,
// and otherwise cut those. An edge costs its loop depth, or nothing once it is cut.
import { groupInRows, rowOf } from '../analysis/digraph.js';
import type { Strategy } from './strategy.js';

export const llvm: Strategy = {
  name: 'llvm',
  cut(request) {
    const { steps, gadgets, edges } = request.llvmGraph();
    const leaving = groupInRows(
      steps.length,
      edges.map(({ from }) => from),
    );
    const entering = groupInRows(
      steps.length,
      edges.map(({ to }) => to),
    );
    const isCut = new Uint8Array(edges.length);
    const price = (side: Int32Array): number =>
      side.reduce((sum, edge) => sum + (isCut[edge] ? 0 : edges[edge].depth), 0);

    for (const [source, sinks] of gadgets.entries()) {
      const sourceSide = rowOf(leaving, source);
      for (const sink of sinks) {
        const sinkSide = rowOf(entering, sink);
        for (const edge of price(sinkSide) < price(sourceSide) ? sinkSide : sourceSide) isCut[edge] = 1;
      }
    }
    return {
      positions: edges.filter(({ position }, edge) => isCut[edge] && position >= 0).map(({ position }) => position),
    };
  },
};
