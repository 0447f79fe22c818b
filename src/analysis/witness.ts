// Finds example paths to show to the user: of a gadget that is open, and of one that a fence closes.
import { groupInRows, rowOf, stepEdges } from './digraph.js';
import type { Flow } from './flow.js';
import type { Gadgets } from './gadgets.js';

/** Gives, for up to `limit` of `sources`, nearest first, the steps of a path from it to `sink`. */
export type PathFinder = (sink: number, sources: readonly number[], limit: number) => number[][];

export function pathFinder(flow: Flow): PathFinder {
  const { from, to } = stepEdges(flow, (step) => !flow.effects[step].fence);
  const predecessors = groupInRows(flow.effects.length, to, from);

  return (sink, sources, limit) => {
    const wanted = new Set(sources);
    const towardsSink = new Map<number, number>();
    const paths: number[][] = [];
    const queue = [sink];
    for (const step of queue) {
      for (const previous of rowOf(predecessors, step)) {
        if (towardsSink.has(previous)) continue;
        towardsSink.set(previous, step);
        queue.push(previous);
        if (!wanted.has(previous)) continue;
        const path = [previous];
        do path.push(towardsSink.get(path.at(-1)!)!);
        while (path.at(-1) !== sink);
        if (paths.push(path) >= Math.min(limit, wanted.size)) return paths;
      }
    }
    return paths;
  };
}

/** Gives a gadget path that only the fence before step `position` closes; none if that fence could go. */
export function fenceJustifier(
  flow: Flow,
  gadgets: Gadgets,
  positions: readonly number[],
): (position: number) => number[] | undefined {
  const { from, to } = stepEdges(flow, (step) => !flow.effects[step].fence);
  const predecessors = groupInRows(flow.effects.length, to, from);
  const successors = groupInRows(flow.effects.length, from, to);
  const fenced = new Set(positions);

  return (position) => {
    const behind = new Map<number, number>();
    const backwards = [position];
    for (const step of backwards) {
      for (const previous of rowOf(predecessors, step)) {
        if (behind.has(previous)) continue;
        behind.set(previous, step);
        if (!fenced.has(previous)) backwards.push(previous);
      }
    }
    const sources = [...behind.keys()].filter((step) => gadgets.sourceAt[step] >= 0);
    const ahead = new Map([[position, -1]]);
    for (const step of ahead.keys()) {
      const source = sources.find((candidate) =>
        gadgets.sets.has(gadgets.sourcesOf[step], gadgets.sourceAt[candidate]),
      );
      if (source !== undefined) {
        const head = [source];
        while (behind.get(head.at(-1)!) !== position) head.push(behind.get(head.at(-1)!)!);
        const tail = [step];
        while (tail.at(-1) !== position) tail.push(ahead.get(tail.at(-1)!)!);
        return [...head, ...tail.reverse()];
      }
      for (const next of rowOf(successors, step)) if (!fenced.has(next) && !ahead.has(next)) ahead.set(next, step);
    }
    return undefined;
  };
}
