// Pieces of a gadget graph: its connected parts, which can be cut independently, and its paths.
import { groupInRows, rowOf } from '../analysis/digraph.js';
import type { GadgetGraph } from '../analysis/gadget-graph.js';
import { EMPTY } from '../analysis/source-sets.js';

export interface Part {
  /** The edges that can be cut. */
  readonly edges: number[];
  readonly sinks: number[];
}

export function splitIntoParts(graph: GadgetGraph): Part[] {
  const leader = Int32Array.from({ length: graph.nodeCount }, (_, node) => node);
  const find = (start: number): number => {
    let node = start;
    while (leader[node] !== node) node = leader[node] = leader[leader[node]];
    return node;
  };
  for (const [edge, from] of graph.from.entries()) leader[find(graph.to[edge])] = find(from);

  const nodesByLeader = groupInRows(
    graph.nodeCount,
    leader.map((_, node) => find(node)),
  );
  const parts: Part[] = [];
  for (let root = 0; root < graph.nodeCount; root++) {
    if (leader[root] !== root) continue;
    const part: Part = { edges: [], sinks: [] };
    for (const node of rowOf(nodesByLeader, root)) {
      if (graph.sourcesOf[node] !== EMPTY) part.sinks.push(node);
      for (let at = graph.incoming.offsets[node]; at < graph.incoming.offsets[node + 1]; at++) {
        if (graph.weight[graph.incoming.items[at]] < Infinity) part.edges.push(graph.incoming.items[at]);
      }
    }
    if (part.sinks.length > 0) parts.push(part);
  }
  return parts;
}

export function weightOf(graph: GadgetGraph, edges: readonly number[]): number {
  return edges.reduce((sum, edge) => sum + graph.weight[edge], 0);
}

/** The cuttable edges from `source` to `sink`, where a backward search left in `via` the edge that leads on from each node. */
export function pathAlong({ weight, to }: GadgetGraph, via: Int32Array, source: number, sink: number): number[] {
  const path: number[] = [];
  let node = source;
  do {
    if (weight[via[node]] < Infinity) path.push(via[node]);
    node = to[via[node]];
  } while (node !== sink);
  return path;
}
