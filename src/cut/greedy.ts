// The default strategy. For each part of the graph:
// 1. Pack paths: take an open path, charge each of its edges what the cheapest still costs, and cut that one.
//    An edge that many gadgets share is paid off first. The charges add up to a lower bound.
// 2. Drop each fence that the others made unnecessary.
// 3. Unless that meets the bound, try to do without each fence in turn, and keep what is cheaper.
import type { GadgetGraph } from '../analysis/gadget-graph.js';
import { splitIntoParts, weightOf, type Part } from './parts.js';
import { COST_TOLERANCE, meetsBound, type Strategy } from './strategy.js';
import { WorkingCut } from './working-cut.js';

/** Step 3 stops after visiting this many nodes per edge of the part, which keeps the time linear. */
const SEARCH_EFFORT = 400;

/** A search for a path of some length is put off after this many nodes for each of its edges. */
const NODES_PER_STEP = 32;

/** Finding which sources reach each node costs about as much as searching the graph this many times. */
const SEARCH_PER_SURVEY = 20;

export interface PartCut {
  readonly part: Part;
  edges: number[];
  lowerBound: number;
  /** The paths of step 1: each must hold a cut edge. */
  readonly paths: number[][];
}

class Packing {
  /** What has been paid towards each edge. */
  private readonly paid: Float64Array;
  readonly paths: number[][] = [];
  readonly cutEdges: number[] = [];
  total = 0;
  private reaching: Int32Array | undefined;
  /** Nodes visited by long searches since `reaching` was found. */
  private searched = 0;

  constructor(
    private readonly cut: WorkingCut,
    paid: Float64Array,
    private readonly barred: number = -1,
  ) {
    this.paid = paid;
  }

  /** Returns false if a path has no edge that may be cut. */
  close(sinks: readonly number[], limit: number = Infinity): boolean {
    // Short paths go first: a long one often contains a short one, and charging it would waste the bound.
    const byLength: number[][] = [[...sinks]];
    for (let length = 0; length < byLength.length; length++) {
      for (const sink of byLength[length] ?? []) {
        let path = this.openPathTo(sink, length);
        for (; Array.isArray(path) && path.length <= length; path = this.openPathTo(sink, length))
          if (!this.charge(path) || this.total > limit) return false;
        if (path !== 'closed') (byLength[path === 'too-far' ? 2 * length + 1 : path.length] ??= []).push(sink);
      }
    }
    return true;
  }

  private openPathTo(sink: number, length: number): ReturnType<WorkingCut['openPathTo']> {
    const { cut } = this;
    if (this.searched > SEARCH_PER_SURVEY * cut.graph.nodeCount) {
      this.reaching = cut.sourcesReaching();
      this.searched = 0;
    }
    const before = cut.work;
    const path = cut.openPathTo(sink, NODES_PER_STEP * (length + 1), this.reaching);
    if (cut.work - before > NODES_PER_STEP) this.searched += cut.work - before;
    return path;
  }

  private charge(path: number[]): boolean {
    const { weight } = this.cut.graph;
    const { paid } = this;
    let cheapest = -1;
    let price = Infinity;
    for (const edge of path) {
      if (edge === this.barred || weight[edge] - paid[edge] >= price) continue;
      cheapest = edge;
      price = weight[edge] - paid[edge];
    }
    if (cheapest < 0) return false;
    for (const edge of path) paid[edge] += price;
    this.cut.isCut[cheapest] = 1;
    this.cutEdges.push(cheapest);
    this.paths.push(path);
    this.total += price;
    return true;
  }

  refund(): void {
    for (const path of this.paths) for (const edge of path) this.paid[edge] = 0;
  }
}

/** Replaces `edge` with other edges if that, and what it makes unnecessary, comes out cheaper. Returns those it cut. */
function tryWithout(cut: WorkingCut, edge: number, paid: Float64Array): number[] | undefined {
  const { graph, isCut } = cut;
  const sinks = cut.ahead(cut.bundleOf(edge)).terminals;
  isCut[edge] = 0;
  const packing = new Packing(cut, paid, edge);
  const closed = packing.close(sinks, 8 * graph.weight[edge]);
  packing.refund();
  const added = packing.cutEdges;
  let dropped: number[] = [];
  if (closed) {
    const bundles = added.map((other) => cut.bundleOf(other));
    const neighbours = new Set(
      bundles.flatMap((bundle) => [...cut.behind(bundle).border, ...cut.ahead(bundle).border]),
    );
    for (const other of added) neighbours.delete(other);
    dropped = [...cut.prune([...neighbours]), ...cut.prune(added)];
    if (weightOf(graph, added) < (graph.weight[edge] + weightOf(graph, dropped)) * (1 - COST_TOLERANCE)) return added;
  }
  for (const other of dropped) isCut[other] = 1;
  for (const other of added) isCut[other] = 0;
  isCut[edge] = 1;
  return undefined;
}

function improve(cut: WorkingCut, part: Part, paid: Float64Array): void {
  const { weight } = cut.graph;
  const limit = cut.work + SEARCH_EFFORT * part.edges.length;
  for (let improved = true; improved;) {
    improved = false;
    for (const edge of part.edges.filter((candidate) => cut.isCut[candidate]).sort((a, b) => weight[b] - weight[a])) {
      if (cut.work > limit) return;
      if (cut.isCut[edge] && tryWithout(cut, edge, paid)) improved = true;
    }
  }
}

/** A path with no place for a fence is left open: the pass finds it again and reports it. */
export function cutGreedily(graph: GadgetGraph): PartCut[] {
  const cut = new WorkingCut(graph);
  const paid = new Float64Array(graph.from.length);
  return splitIntoParts(graph).map((part): PartCut => {
    const packing = new Packing(cut, paid);
    const closed = packing.close(part.sinks);
    packing.refund();
    const chosen = (): number[] => part.edges.filter((edge) => cut.isCut[edge]);
    if (closed) cut.prune(packing.cutEdges.toReversed());
    if (closed && !meetsBound(weightOf(graph, chosen()), packing.total)) {
      improve(cut, part, paid);
      cut.prune(chosen());
    }
    return { part, edges: chosen(), lowerBound: packing.total, paths: closed ? packing.paths : [] };
  });
}

export function summarise(graph: GadgetGraph, cuts: readonly PartCut[]): { positions: number[]; lowerBound: number } {
  return {
    positions: cuts.flatMap(({ edges }) => edges.map((edge) => graph.position[edge])),
    lowerBound: cuts.reduce((sum, { lowerBound }) => sum + lowerBound, 0),
  };
}

export const greedy: Strategy = {
  name: 'greedy',
  cutsValuePaths: true,
  cut(request) {
    const graph = request.graph();
    return summarise(graph, cutGreedily(graph));
  },
};
