// A set of cut edges under construction, with the local searches that strategies ask of it.
import { groupInRows, type Rows } from '../analysis/digraph.js';
import type { GadgetGraph } from '../analysis/gadget-graph.js';
import { EMPTY } from '../analysis/source-sets.js';
import { pathAlong } from './parts.js';

/** The uncut region on one side of some edges. */
export interface Region {
  /** The sources behind them, or the sinks ahead, as nodes. */
  readonly terminals: number[];
  /** The cut edges at which the region ends. */
  readonly border: number[];
  /** False if the search stopped at its limit. */
  complete: boolean;
}

/** A needed fence usually has its gadget within this many nodes. */
const FIRST_LOOK = 16;

export class WorkingCut {
  readonly isCut: Uint8Array;
  /** Nodes visited so far: a measure of work that is the same on every machine. */
  work = 0;
  private readonly visitedIn: Int32Array;
  private readonly via: Int32Array;
  private readonly queue: Int32Array;
  private search = 0;
  private seeds: number[] | undefined;

  constructor(readonly graph: GadgetGraph) {
    this.isCut = new Uint8Array(graph.from.length);
    this.visitedIn = new Int32Array(graph.nodeCount);
    this.via = new Int32Array(graph.nodeCount);
    this.queue = new Int32Array(graph.nodeCount + 1);
  }

  /** For each node, the sources that have an uncut path to it. */
  sourcesReaching(): Int32Array {
    const { nodeCount, from, to, lead, sourceAt, sets } = this.graph;
    const uncut = (_: number, edge: number): boolean => !this.isCut[lead[edge]];
    this.seeds ??= sourceAt.map((source) => (source < 0 ? EMPTY : sets.singleton(source)));
    return sets.gather(groupInRows(nodeCount, to.filter(uncut), from.filter(uncut)), this.seeds);
  }

  /**
   * The cuttable edges of a shortest uncut path to `sink` from one of its sources, from the sink backwards, looking at
   * no more than `limit` nodes. `reaching` spares the search its dead ends, and stays valid until an edge is uncut.
   */
  openPathTo(sink: number, limit: number, reaching: Int32Array | undefined): number[] | 'closed' | 'too-far' {
    const {
      incoming: { offsets, items },
      from,
      lead,
      sourceAt,
      sourcesOf,
      sets,
    } = this.graph;
    const { visitedIn, via, queue, isCut } = this;
    const search = ++this.search;
    queue[0] = sink;
    for (let head = 0, tail = 1; head < tail; head++) {
      if (head === limit) return 'too-far';
      this.work++;
      for (let at = offsets[queue[head]]; at < offsets[queue[head] + 1]; at++) {
        const edge = items[at];
        const node = from[edge];
        if (isCut[lead[edge]] || visitedIn[node] === search) continue;
        visitedIn[node] = search;
        via[node] = edge;
        if (sourceAt[node] >= 0 && sets.has(sourcesOf[sink], sourceAt[node]))
          return pathAlong(this.graph, via, node, sink).reverse();
        // A path through an earlier sink of the same sources is closed when that sink's paths are.
        if (sourcesOf[node] !== sourcesOf[sink] && (!reaching || sets.intersects(reaching[node], sourcesOf[sink])))
          queue[tail++] = node;
      }
    }
    return 'closed';
  }

  bundleOf(edge: number): number[] {
    const edges = [edge];
    while (this.graph.lead[edge + edges.length] === edge) edges.push(edge + edges.length);
    return edges;
  }

  behind(edges: readonly number[], limit: number = Infinity): Region {
    const { from, incoming, sourceAt } = this.graph;
    return this.explore(edges, incoming, from, sourceAt, -1, limit);
  }

  ahead(edges: readonly number[], limit: number = Infinity): Region {
    const { to, outgoing, sourcesOf } = this.graph;
    return this.explore(edges, outgoing, to, sourcesOf, EMPTY, limit);
  }

  private explore(
    edges: readonly number[],
    { offsets, items }: Rows,
    farEnd: readonly number[],
    role: readonly number[],
    none: number,
    limit: number,
  ): Region {
    const { visitedIn, queue, isCut } = this;
    const { lead } = this.graph;
    const search = ++this.search;
    const region: Region = { terminals: [], border: [], complete: false };
    let tail = 0;
    for (const edge of edges) visitedIn[(queue[tail++] = farEnd[edge])] = search;
    for (let head = 0; head < tail; head++) {
      if (head === limit) return region;
      const node = queue[head];
      this.work++;
      if (role[node] !== none) region.terminals.push(node);
      for (let at = offsets[node]; at < offsets[node + 1]; at++) {
        const edge = items[at];
        if (isCut[lead[edge]]) region.border.push(lead[edge]);
        else if (visitedIn[farEnd[edge]] !== search) visitedIn[(queue[tail++] = farEnd[edge])] = search;
      }
    }
    region.complete = true;
    return region;
  }

  private holdsGadget(sources: readonly number[], sinks: readonly number[]): boolean {
    const { sourceAt, sourcesOf, sets } = this.graph;
    let tried = EMPTY;
    for (const sink of sinks) {
      if (sourcesOf[sink] === tried) continue;
      tried = sourcesOf[sink];
      for (const source of sources) if (sets.has(tried, sourceAt[source])) return true;
    }
    return false;
  }

  private liesOnOpenPath(edge: number): boolean {
    for (let limit = FIRST_LOOK; ; limit *= 8) {
      const behind = this.behind([edge], limit);
      if (behind.complete && behind.terminals.length === 0) return false;
      const ahead = this.ahead([edge], limit);
      if (this.holdsGadget(behind.terminals, ahead.terminals)) return true;
      if (ahead.complete && (behind.complete || ahead.terminals.length === 0)) return false;
    }
  }

  /** Whether some gadget is closed by this fence alone. */
  private isNeeded(edge: number): boolean {
    const bundle = this.bundleOf(edge);
    if (bundle.length === 1) return this.liesOnOpenPath(edge);
    // A path may take several edges of the bundle.
    this.isCut[edge] = 0;
    const isNeeded = bundle.some((each) => this.liesOnOpenPath(each));
    this.isCut[edge] = 1;
    return isNeeded;
  }

  /** Uncuts each of `edges` that no gadget needs, the heaviest first, and returns those. */
  prune(edges: readonly number[]): number[] {
    const { weight } = this.graph;
    const dropped: number[] = [];
    for (const edge of edges.toSorted((a, b) => weight[b] - weight[a])) {
      if (!this.isCut[edge] || this.isNeeded(edge)) continue;
      this.isCut[edge] = 0;
      dropped.push(edge);
    }
    return dropped;
  }
}
