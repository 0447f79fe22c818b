// Pieces of a gadget graph: its connected parts, which can be cut independently, and its paths.
import { groupInRows, rowOf } from '../analysis/digraph.js';
import type { GadgetGraph } from '../analysis/gadget-graph.js';
import { EMPTY } from '../analysis/source-sets.js';

export interface Part {
  /** The edges that can be cut, one for each bundle. */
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
  for (const [edge, from] of graph.from.entries()) {
    leader[find(graph.to[edge])] = find(from);
    leader[find(from)] = find(graph.from[graph.lead[edge]]);
  }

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
        const edge = graph.incoming.items[at];
        if (graph.weight[edge] < Infinity && graph.lead[edge] === edge) part.edges.push(edge);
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
export function pathAlong({ weight, to, lead }: GadgetGraph, via: Int32Array, source: number, sink: number): number[] {
  // In a loop, a value may pass one place twice.
  const path = new Set<number>();
  let node = source;
  do {
    if (weight[via[node]] < Infinity) path.add(lead[via[node]]);
    node = to[via[node]];
  } while (node !== sink);
  return [...path];
}
