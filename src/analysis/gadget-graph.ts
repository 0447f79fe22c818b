// The gadget graph that strategies cut. It holds only what an open gadget's path runs through: its sources and sinks,
// and the entry and the end of each block on the way.
import { groupInRows, type Rows } from './digraph.js';
import { Mark, type EditableFlow } from './flow.js';
import type { Gadgets } from './gadgets.js';
import type { OpenPaths } from './open-paths.js';
import { EMPTY, type SourceSets } from './source-sets.js';

/** Added to every weight, so that of two cuts that run equally often, the one with fewer fences is cheaper. */
const COST_OF_EXISTING = 2 ** -20;

export interface GadgetGraph {
  readonly nodeCount: number;
  /** For each node, its number as a source, or -1. */
  readonly sourceAt: readonly number[];
  /** For each node, the sources that it is a sink of. The gadget edges exist only in this form. */
  readonly sourcesOf: readonly number[];
  readonly sets: SourceSets;
  /** For each edge: its ends, the cost of cutting it, and the step that its fence goes before. */
  readonly from: readonly number[];
  readonly to: readonly number[];
  /** Infinite where no fence can go, as between a branch and its target. */
  readonly weight: readonly number[];
  readonly position: readonly number[];
  /** Edges that one fence cuts are a bundle, and adjacent. This is the first of each edge's, which stands for it in a cut. */
  readonly lead: readonly number[];
  /** The edges that leave and enter each node. */
  readonly outgoing: Rows;
  readonly incoming: Rows;
}

export function fenceCost(frequency: number): number {
  // Rounding makes frequencies that are equal on paper equal here.
  return Math.fround(frequency + COST_OF_EXISTING);
}

export class GraphBuilder {
  private readonly nodes = { sourceAt: [] as number[], sourcesOf: [] as number[] };
  private readonly edges: Record<'from' | 'to' | 'weight' | 'position' | 'lead', number[]> = {
    from: [],
    to: [],
    weight: [],
    position: [],
    lead: [],
  };

  get edgeCount(): number {
    return this.edges.from.length;
  }

  addNode(source: number, sources: number): number {
    this.nodes.sourcesOf.push(sources);
    return this.nodes.sourceAt.push(source) - 1;
  }

  addEdge(from: number, to: number, weight: number, position: number, lead: number = this.edgeCount): void {
    const { edges } = this;
    edges.from.push(from);
    edges.to.push(to);
    edges.weight.push(weight);
    edges.position.push(position);
    edges.lead.push(lead);
  }

  finish(sets: SourceSets): GadgetGraph {
    const { nodes, edges } = this;
    const nodeCount = nodes.sourceAt.length;
    const [outgoing, incoming] = [groupInRows(nodeCount, edges.from), groupInRows(nodeCount, edges.to)];
    return { nodeCount, sets, outgoing, incoming, ...nodes, ...edges };
  }
}

export function buildGadgetGraph(
  flow: EditableFlow,
  gadgets: Gadgets,
  open: OpenPaths,
  frequencies: Float64Array,
): GadgetGraph {
  const builder = new GraphBuilder();
  const entries = new Int32Array(flow.blocks.length).fill(-1);
  const leadsOn = new Uint8Array(flow.blocks.length);
  const jumps: [number, number][] = [];
  for (const [block, { end, successors }] of flow.blocks.entries()) {
    for (const next of successors) {
      if (!open.carries(end - 1, flow.blocks[next].first)) continue;
      jumps.push([block, next]);
      leadsOn[block] = 1;
      if (entries[next] < 0) entries[next] = builder.addNode(-1, EMPTY);
    }
  }

  const exits = new Int32Array(flow.blocks.length);
  for (const [block, { first, end }] of flow.blocks.entries()) {
    let previous = entries[block];
    let place = -1;
    for (let step = first; step < end; step++) {
      if (step > first && previous >= 0 && !open.carries(step - 1, step)) previous = -1;
      if (place < 0 && flow.marks[step] & Mark.placeable) place = step;
      const isSource = open.isOpenSource(step);
      const isSink = open.isOpenSink(step);
      if (!isSource && !isSink && !(step === end - 1 && leadsOn[block])) continue;
      const node = builder.addNode(isSource ? gadgets.sourceAt[step] : -1, isSink ? gadgets.sourcesOf[step] : EMPTY);
      if (previous >= 0) builder.addEdge(previous, node, place < 0 ? Infinity : fenceCost(frequencies[block]), place);
      previous = node;
      place = -1;
    }
    exits[block] = previous;
  }
  for (const [block, next] of jumps) builder.addEdge(exits[block], entries[next], Infinity, -1);
  return builder.finish(gadgets.sets);
}
