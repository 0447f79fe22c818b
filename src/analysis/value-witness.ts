// Finds the path of a value that only one fence stops.
import type { Effect, Unit } from '../x86/effect.js';
import { groupInRows, rowOf, stepEdges } from './digraph.js';
import type { Flow } from './flow.js';
import { loadedBy, setOf, sinksOf, unfencedUnits, unitsAfter, unitsBefore, unitsIn } from './unit-sets.js';

/** A value in a unit, directly before a step. */
interface Visit {
  readonly step: number;
  readonly unit: Unit;
  readonly from?: Visit;
}

/** Gives the first visit, nearest the start, that `isGoal` accepts. */
function search(starts: Visit[], onward: (visit: Visit) => Visit[], isGoal: (visit: Visit) => boolean): Visit[] {
  const seen = new Set<string>();
  const queue = [...starts];
  for (const visit of queue) {
    const key = `${visit.step} ${visit.unit}`;
    if (seen.has(key)) continue;
    seen.add(key);
    if (!isGoal(visit)) {
      for (const next of onward(visit)) queue.push({ ...next, from: visit });
      continue;
    }
    const trail = [visit];
    while (trail.at(-1)!.from) trail.push(trail.at(-1)!.from!);
    return trail;
  }
  return [];
}

const holds = (units: (effect: Effect) => bigint, effect: Effect, unit: Unit): boolean =>
  (units(effect) & setOf([unit])) !== 0n;

/** Gives the steps from a load to a sink of a value that only the fence before `position` stops; none if it could go. */
export function valueJustifier(flow: Flow, positions: readonly number[]): (position: number) => number[] | undefined {
  const { effects } = flow;
  const { from, to } = stepEdges(flow, (step) => !effects[step].fence);
  const predecessors = groupInRows(effects.length, to, from);
  const successors = groupInRows(effects.length, from, to);
  const fenced = new Uint8Array(effects.length);
  for (const step of positions) fenced[step] = 1;
  const arriving = unfencedUnits(flow, 0n, true, fenced);
  const visits = (steps: readonly number[], units: bigint): Visit[] =>
    steps.flatMap((step) => unitsIn(units).map((unit) => ({ step, unit })));

  const loaderOf = ({ step, unit }: Visit): number | undefined =>
    rowOf(predecessors, step).find((previous) => holds(loadedBy, effects[previous], unit));
  const backward = ({ step, unit }: Visit): Visit[] =>
    [...rowOf(predecessors, step)].flatMap((previous) =>
      fenced[previous] ? [] : visits([previous], unitsBefore(effects[previous], setOf([unit])) & arriving[previous]),
    );

  return (position) => {
    // In a loop, a value may pass the same place again.
    const forward = ({ step, unit }: Visit): Visit[] =>
      visits(
        [...rowOf(successors, step)].filter((next) => !fenced[next] || next === position),
        unitsAfter(effects[step], setOf([unit]), false),
      );
    const isUsed = ({ step, unit }: Visit): boolean => holds(sinksOf, effects[step], unit);
    const ahead = search(visits([position], arriving[position]), forward, isUsed).reverse();
    if (ahead.length === 0) return undefined;
    const behind = search([ahead[0]], backward, (visit) => loaderOf(visit) !== undefined);
    return [loaderOf(behind[0])!, ...[...behind, ...ahead.slice(1)].map(({ step }) => step)];
  };
}
