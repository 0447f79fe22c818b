// The gadget graph in the shape that LLVM's pass gives it, for its heuristic, its plugins and its pictures.
// Nodes: the arguments, each source, sink and fence, and each block's first instruction and first terminator.
import { MirfenceError } from '../support/diagnostics.js';
import { ARGUMENTS_STEP, blockOfEachStep, Mark, type EditableFlow } from './flow.js';
import type { Gadgets } from './gadgets.js';
import { findLoops } from './loops.js';
import type { OpenPaths } from './open-paths.js';

/** LLVM's value for a gadget edge. */
export const GADGET_EDGE = -1;

/** Gadgets are listed one by one here, and they can be quadratic in the function's size. */
export const MAX_LISTED_GADGETS = 5_000_000;

export interface LlvmGraph {
  /** The step of each node. Sources come first, each followed by its new sinks, which is LLVM's order. */
  readonly steps: readonly number[];
  /** For each node, the nodes of its sinks. */
  readonly gadgets: readonly (readonly number[])[];
  readonly edges: readonly LlvmEdge[];
}

export interface LlvmEdge {
  readonly from: number;
  readonly to: number;
  /** The loop depth of the block that it leaves. */
  readonly depth: number;
  /** The step that LLVM's rules put its fence before, or -1 if none can go there. */
  readonly position: number;
}

export class TooManyGadgets extends MirfenceError {}

/** For each source step, in order, its sink steps. `sourcesOf` picks the gadgets to list. */
export function listGadgets(
  flow: EditableFlow,
  gadgets: Gadgets,
  sourcesOf?: (sink: number) => number[],
): Map<number, number[]> {
  const sinksBySource = new Map(gadgets.sourceSteps.map((step): [number, number[]] => [step, []]));
  let count = 0;
  for (let sink = 0; sink < flow.effects.length; sink++) {
    const sources =
      sourcesOf?.(sink) ?? gadgets.sets.members(gadgets.sourcesOf[sink]).map((source) => gadgets.sourceSteps[source]);
    if ((count += sources.length) > MAX_LISTED_GADGETS)
      throw new TooManyGadgets(`it has more than ${MAX_LISTED_GADGETS} gadgets to list`);
    for (const source of sources) sinksBySource.get(source)!.push(sink);
  }
  return sinksBySource;
}

function numberNodes(flow: EditableFlow, sinksBySource: Map<number, number[]>): Map<number, number> {
  const nodeAt = new Map<number, number>();
  const add = (step: number): unknown => nodeAt.has(step) || nodeAt.set(step, nodeAt.size);
  for (const [step, { fence }] of flow.effects.entries()) {
    const sinks = sinksBySource.get(step) ?? [];
    if (fence || sinks.length > 0) add(step);
    sinks.forEach(add);
  }
  add(ARGUMENTS_STEP);
  for (const [step, marks] of flow.marks.entries()) if (marks & (Mark.first | Mark.terminator)) add(step);
  return nodeAt;
}

/** LLVM's rule: a fence goes before a branch, and after anything else. Returns -1 for "after". */
function positionBeforeBranch({ marks }: EditableFlow, first: number, origin: number): number {
  for (let step = origin; step >= first; step--) {
    if (marks[step] & Mark.placeable) return marks[step] & Mark.terminator ? step : -1;
  }
  return -1;
}

/** Where a fence goes when the next node must stay ahead of it, as ENDBR64 must. */
function nextPlaceable({ marks, effects }: EditableFlow, start: number, end: number): number {
  for (let step = start; step < end; step++) {
    if (marks[step] & Mark.placeable) return step;
    if (effects[step].sinks.length > 0) break;
  }
  return -1;
}

/** Edges that pass a step marked in `fencedBefore` are left out. */
export function buildLlvmGraph(
  flow: EditableFlow,
  sinksBySource: Map<number, number[]>,
  fencedBefore?: Uint8Array,
): LlvmGraph {
  const nodeAt = numberNodes(flow, sinksBySource);
  const steps = [...nodeAt.keys()];
  const blockOf = blockOfEachStep(flow);
  const loops = findLoops(flow);
  const following = (step: number): readonly number[] => {
    const { end, successors } = flow.blocks[blockOf[step]];
    return step + 1 < end ? [step + 1] : successors.map((block) => flow.blocks[block].first);
  };

  const edges: LlvmEdge[] = [];
  for (const [from, origin] of steps.entries()) {
    const depth = loops[blockOf[origin]]?.naturalDepth ?? 0;
    const beforeBranch = positionBeforeBranch(flow, flow.blocks[blockOf[origin]].first, origin);
    const seen = new Set<number>();
    const walk = following(origin).map((step): [number, number] => [step, beforeBranch]);
    for (const [step, earlier] of walk) {
      if (seen.has(step) || fencedBefore?.[step]) continue;
      seen.add(step);
      const to = nodeAt.get(step);
      const position =
        earlier >= 0
          ? earlier
          : nextPlaceable(flow, step, to === undefined ? step + 1 : flow.blocks[blockOf[step]].end);
      if (to === undefined) walk.push(...following(step).map((next): [number, number] => [next, position]));
      else edges.push({ from, to, depth, position });
    }
  }
  return {
    steps,
    gadgets: steps.map((step) => (sinksBySource.get(step) ?? []).map((sink) => nodeAt.get(sink)!)),
    edges,
  };
}

/** The graph with only its open gadgets, and without the edges into and out of fences. */
export function buildOpenLlvmGraph(
  flow: EditableFlow,
  gadgets: Gadgets,
  open: OpenPaths,
  fencedBefore: Uint8Array,
): LlvmGraph {
  const { steps, edges } = buildLlvmGraph(flow, listGadgets(flow, gadgets), fencedBefore);
  const nodeAt = new Map(steps.map((step, node) => [step, node]));
  const openSinks = listGadgets(flow, gadgets, (sink) => (open.isOpenSink(sink) ? open.openSources(sink) : []));
  const isFence = (node: number): boolean => flow.effects[steps[node]].fence;
  return {
    steps,
    gadgets: steps.map((step) => (openSinks.get(step) ?? []).map((sink) => nodeAt.get(sink)!)),
    edges: edges.filter(({ from, to }) => !isFence(from) && (!isFence(to) || open.isOpenSink(steps[to]))),
  };
}
