// Which gadgets still have a path without a fence, and which parts of the function such paths run through.
import { groupInRows, stepEdges } from './digraph.js';
import type { Flow } from './flow.js';
import type { Gadgets } from './gadgets.js';
import { EMPTY, type SourceSet } from './source-sets.js';

export interface OpenPaths {
  /** The steps that are the sink of an open gadget. */
  readonly sinks: readonly number[];
  isOpenSink(step: number): boolean;
  isOpenSource(step: number): boolean;
  /** The sources whose gadget with this sink is open. */
  openSources(sink: number): number[];
  /** Whether an open gadget's path takes the control-flow edge between these steps. */
  carries(from: number, to: number): boolean;
}

/** `fencedBefore` marks the steps that have a fence in front of them that is not part of `flow`. */
export function findOpenPaths(flow: Flow, gadgets: Gadgets, fencedBefore: Uint8Array): OpenPaths | undefined {
  const { sets, sourceSteps, sourceAt, sourcesOf } = gadgets;
  if (sourceSteps.length === 0) return undefined;
  const count = flow.effects.length;
  const unfenced = (from: number, to: number): boolean => !flow.effects[from].fence && !fencedBefore[to];
  const { from, to } = stepEdges(flow, unfenced);

  const seeds = new Int32Array(count);
  for (const [source, step] of sourceSteps.entries()) seeds[step] = sets.singleton(source);
  const leaving = sets.gather(groupInRows(count, to, from), seeds);

  const transmits = new Int32Array(count);
  for (let edge = 0; edge < to.length; edge++) {
    if (sets.intersects(leaving[from[edge]], sourcesOf[to[edge]])) transmits[to[edge]] = sourcesOf[to[edge]];
  }
  const sinks: number[] = [];
  for (let step = 0; step < count; step++) if (transmits[step] !== EMPTY) sinks.push(step);
  if (sinks.length === 0) return undefined;

  const successors = groupInRows(count, from, to);
  const awaited = sets.gather(successors, transmits);
  let arriving: Int32Array | undefined;
  const arrivingAt = (step: number): SourceSet => {
    if (!arriving) {
      arriving = new Int32Array(count);
      for (let edge = 0; edge < to.length; edge++)
        arriving[to[edge]] = sets.union(arriving[to[edge]], leaving[from[edge]]);
    }
    return arriving[step];
  };
  return {
    sinks,
    isOpenSink: (step) => transmits[step] !== EMPTY,
    isOpenSource: (step) => {
      if (sourceAt[step] < 0) return false;
      for (let edge = successors.offsets[step]; edge < successors.offsets[step + 1]; edge++) {
        if (sets.has(awaited[successors.items[edge]], sourceAt[step])) return true;
      }
      return false;
    },
    openSources: (sink) => sets.members(sourcesOf[sink], arrivingAt(sink)).map((source) => sourceSteps[source]),
    carries: (first, second) => unfenced(first, second) && sets.intersects(leaving[first], awaited[second]),
  };
}
