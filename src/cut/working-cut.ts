// A set of cut edges under construction, with the local searches that strategies ask of it.
import type { Rows } from '../analysis/digraph.js';
import type { GadgetGraph } from '../analysis/gadget-graph.js';
import { EMPTY } from '../analysis/source-sets.js';

/** The uncut region on one side of an edge. */
export interface Region {
  /** The sources behind the edge, or the sinks ahead of it, as nodes. */
  readonly terminals: number[];
  /** The cut edges at which the region ends. */
  readonly border: number[];
}

export class WorkingCut {
  readonly isCut: Uint8Array;
  /** Nodes visited so far: a measure of work that is the same on every machine. */
  work = 0;
  private readonly visitedIn: Int32Array;
  private readonly via: Int32Array;
  private readonly queue: Int32Array;
  private search = 0;

  constructor(readonly graph: GadgetGraph) {
    this.isCut = new Uint8Array(graph.from.length);
    this.visitedIn = new Int32Array(graph.nodeCount);
    this.via = new Int32Array(graph.nodeCount);
    this.queue = new Int32Array(graph.nodeCount + 1);
  }

  /** The cuttable edges of a shortest uncut path to `sink` from one of its sources, from the sink backwards. */
  openPathTo(sink: number): number[] | undefined {
    const { incoming: { offsets, items }, from, sourceAt, sourcesOf, sets } = this.graph;
    const { visitedIn, via, queue, isCut } = this;
    const search = ++this.search;
    queue[0] = sink;
    for (let head = 0, tail = 1; head < tail; head++) {
      this.work++;
      for (let at = offsets[queue[head]]; at < offsets[queue[head] + 1]; at++) {
        const edge = items[at];
        const node = from[edge];
        if (isCut[edge] || visitedIn[node] === search) continue;
        visitedIn[node] = search;
        via[node] = edge;
        if (sourceAt[node] >= 0 && sets.has(sourcesOf[sink], sourceAt[node])) return this.pathFrom(node, sink);
        // A path through an earlier sink of the same sources is closed when that sink's paths are.
        if (sourcesOf[node] !== sourcesOf[sink]) queue[tail++] = node;
      }
    }
    return undefined;
  }

  private pathFrom(source: number, sink: number): number[] {
    const path: number[] = [];
    let node = source;
    do {
      if (this.graph.weight[this.via[node]] < Infinity) path.push(this.via[node]);
      node = this.graph.to[this.via[node]];
    } while (node !== sink);
    return path.reverse();
  }

  behind(edge: number): Region {
    const { from, incoming, sourceAt } = this.graph;
    return this.explore(from[edge], incoming, from, sourceAt, -1);
  }

  ahead(edge: number): Region {
    const { to, outgoing, sourcesOf } = this.graph;
    return this.explore(to[edge], outgoing, to, sourcesOf, EMPTY);
  }

  private explore(start: number, { offsets, items }: Rows, farEnd: readonly number[], role: readonly number[], none: number): Region {
    const { visitedIn, queue, isCut } = this;
    const search = ++this.search;
    const region: Region = { terminals: [], border: [] };
    visitedIn[(queue[0] = start)] = search;
    for (let head = 0, tail = 1; head < tail; head++) {
      const node = queue[head];
      this.work++;
      if (role[node] !== none) region.terminals.push(node);
      for (let at = offsets[node]; at < offsets[node + 1]; at++) {
        const edge = items[at];
        if (isCut[edge]) region.border.push(edge);
        else if (visitedIn[farEnd[edge]] !== search) visitedIn[(queue[tail++] = farEnd[edge])] = search;
      }
    }
    return region;
  }

  /** A gadget that only this cut edge keeps closed, as its source and sink nodes. */
  gadgetNeeding(edge: number): [source: number, sink: number] | undefined {
    const { sourceAt, sourcesOf, sets } = this.graph;
    const sources = this.behind(edge).terminals;
    if (sources.length === 0) return undefined;
    let tried = EMPTY;
    for (const sink of this.ahead(edge).terminals) {
      if (sourcesOf[sink] === tried) continue;
      tried = sourcesOf[sink];
      for (const source of sources) if (sets.has(tried, sourceAt[source])) return [source, sink];
    }
    return undefined;
  }

  /** Uncuts each of `edges` that no gadget needs, the heaviest first, and returns those. */
  prune(edges: readonly number[]): number[] {
    const { weight } = this.graph;
    const dropped: number[] = [];
    for (const edge of edges.toSorted((a, b) => weight[b] - weight[a])) {
      if (!this.isCut[edge] || this.gadgetNeeding(edge)) continue;
      this.isCut[edge] = 0;
      dropped.push(edge);
    }
    return dropped;
  }
}
