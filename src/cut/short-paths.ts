// Finds the gadget paths that a fractional cut leaves open: those whose edges' shares add up to less than one fence.
import type { GadgetGraph } from '../analysis/gadget-graph.js';
import { pathAlong } from './parts.js';

/** Above the solver's feasibility tolerance, so that no path is found twice. */
const CLOSED = 1 - 1e-5;
const PATHS_PER_SINK = 4;

export class ShortPaths {
  /** How much of a fence each edge has. */
  readonly share: Float64Array;
  /** Nodes visited so far. */
  work = 0;
  private readonly distance: Float64Array;
  private readonly via: Int32Array;
  private readonly reachedIn: Int32Array;
  private search = 0;

  constructor(private readonly graph: GadgetGraph) {
    this.share = new Float64Array(graph.from.length);
    this.distance = new Float64Array(graph.nodeCount);
    this.via = new Int32Array(graph.nodeCount);
    this.reachedIn = new Int32Array(graph.nodeCount);
  }

  /** Shares are nearly all 0 or 1, so a queue that revisits improved nodes beats a heap. */
  to(sink: number): number[][] {
    const {
      incoming: { offsets, items },
      from,
      lead,
      sourceAt,
      sourcesOf,
      sets,
    } = this.graph;
    const { distance, via, reachedIn, share } = this;
    const search = ++this.search;
    const sources = new Set<number>();
    const queue = [sink];
    for (let head = 0; head < queue.length && sources.size < PATHS_PER_SINK; head++) {
      const node = queue[head];
      this.work++;
      for (let at = offsets[node]; at < offsets[node + 1]; at++) {
        const edge = items[at];
        const previous = from[edge];
        const length = (head === 0 ? 0 : distance[node]) + share[lead[edge]];
        if (length >= (reachedIn[previous] === search ? distance[previous] - 1e-9 : CLOSED)) continue;
        reachedIn[previous] = search;
        distance[previous] = length;
        via[previous] = edge;
        if (sourceAt[previous] >= 0 && sets.has(sourcesOf[sink], sourceAt[previous])) sources.add(previous);
        else if (sourcesOf[previous] !== sourcesOf[sink]) queue.push(previous);
      }
    }
    return Array.from(sources, (source) => pathAlong(this.graph, via, source, sink));
  }
}
