// Establishes, for one function: for every SOURCE+SINK pair, every CFG path from the source to the sink holds a fence.
// With `--paths value`, that is each path that the value travels.
//
// 1. Find the gadgets.
// 2. Drop those that fences already mitigate; if none is left, go to 6.
// 3. Have the strategy choose edges of the gadget graph to cut.
// 4. Put a fence on each cut edge.
// 5. Go to 2.
// 6. Have the checker prove the result, and report whether the function changed.
import { findOpenSinks, type Paths } from '../analysis/checker.js';
import { describeGadget, type SiteOf } from '../analysis/findings.js';
import { blockOfEachStep, isSource, type EditableFlow, type Flow } from '../analysis/flow.js';
import { blockFrequencies } from '../analysis/frequency.js';
import { fenceCost } from '../analysis/gadget-graph.js';
import { TooManyGadgets } from '../analysis/llvm-graph.js';
import { greedy } from '../cut/greedy.js';
import { meetsBound, type Cut, type CutRequest, type Strategy } from '../cut/strategy.js';
import { MirfenceError, type SourceLocation, type Warning } from '../support/diagnostics.js';
import { PROPERTIES } from './properties.js';
import { total, type Fence, type FunctionReport } from './results.js';

/** Sets of sources grow with the square of this. Real functions have a few thousand. */
export const MAX_LOADS_PER_FUNCTION = 100_000;

/** A strategy that has not finished by then is replaced with `greedy`. */
const MAX_ROUNDS = 1000;

/** A function in any form that can be read as a flow and given fences. */
export interface Subject {
  readonly name: string;
  readonly location: SourceLocation;
  readonly flow: EditableFlow;
  /** Puts a fence before each of these steps, and reads the function again. */
  insert(positions: readonly number[]): Flow;
  /** The error for a gadget of this sink that has no place for a fence. */
  unfenceable(sink: number): MirfenceError;
}

export interface CutOptions {
  readonly strategy?: Strategy;
  readonly paths?: Paths;
}

export interface Outcome {
  readonly paths: Paths;
  /** The steps of the function as it was that now have a fence before them. */
  readonly positions: number[];
  /** The estimated runs per call of the fence at each position. */
  readonly costs: number[];
  readonly lowerBound: number | undefined;
  readonly warnings: Warning[];
}

export function checkSize({ name, location, flow: { effects } }: Pick<Subject, 'name' | 'location' | 'flow'>): void {
  if (effects.length <= MAX_LOADS_PER_FUNCTION || effects.filter(isSource).length <= MAX_LOADS_PER_FUNCTION) return;
  const message = `function '${name}' has more loads than the limit of ${MAX_LOADS_PER_FUNCTION}; split it`;
  throw new MirfenceError(message, location);
}

async function ask(strategy: Strategy, request: CutRequest): Promise<Cut> {
  try {
    return await strategy.cut(request);
  } catch (error) {
    if (error instanceof TooManyGadgets) return { positions: [], shortfall: error.message };
    throw error;
  }
}

/** Steps 1 to 5, which change nothing. */
async function chooseFences(subject: Subject, chosen: Strategy, paths: Paths): Promise<Outcome> {
  checkSize(subject);
  const { name, location, flow } = subject;
  const warnings: Warning[] = [];
  const warn = (message: string): number =>
    warnings.push({ code: 'strategy-fallback', message: `function '${name}': ${message}`, function: name, location });

  const findOpen = PROPERTIES[paths].finder(flow);
  const fencedBefore = new Uint8Array(flow.effects.length);
  let frequencies: Float64Array | undefined;
  let lowerBound: number | undefined = 0;
  let strategy = chosen;
  for (let round = 0; ; round++) {
    const open = findOpen(fencedBefore);
    if (!open) break;
    const weights = (frequencies ??= blockFrequencies(flow));
    const cut = await ask(strategy, {
      functionName: name,
      graph: () => open.graph(weights),
      llvmGraph: open.llvmGraph,
    });
    if (round === 0) lowerBound = cut.lowerBound;
    const added = cut.positions.filter((step) => !fencedBefore[step]);
    for (const step of added) fencedBefore[step] = 1;
    if (added.length === 0 && strategy === greedy) throw subject.unfenceable(open.sinks[0]);
    if (added.length === 0 || (round === MAX_ROUNDS && strategy !== greedy)) {
      const cause =
        cut.shortfall ?? (added.length === 0 ? 'it cut nothing' : `it had not finished after ${MAX_ROUNDS} calls`);
      warn(`strategy '${strategy.name}' left gadgets open (${cause}); falling back to 'greedy'`);
      strategy = greedy;
    } else if (cut.shortfall) {
      warn(cut.shortfall);
    }
  }

  const positions: number[] = [];
  for (let step = 0; step < fencedBefore.length; step++) if (fencedBefore[step]) positions.push(step);
  const blockOf = blockOfEachStep(flow);
  const costs = positions.map((step) => fenceCost(frequencies![blockOf[step]]));
  return { paths, positions, costs, lowerBound, warnings };
}

export async function closeGadgets(
  subject: Subject,
  { strategy = greedy, paths = 'all' }: CutOptions,
): Promise<Outcome> {
  const outcome = await chooseFences(subject, strategy, paths);
  const result = outcome.positions.length > 0 ? subject.insert(outcome.positions) : subject.flow;
  if (findOpenSinks(result, paths).length === 0) return outcome;
  throw new MirfenceError(
    `the checker found a gadget still open in function '${subject.name}', so nothing was written; ` +
      'this is a bug in mirfence',
    subject.location,
  );
}

/** What a report says of how its fences were placed. */
export function methodOf({ strategy = greedy, paths = 'all' }: CutOptions): { strategy: string; paths: Paths } {
  return { strategy: strategy.name, paths };
}

function explainFences(flow: Flow, { paths, positions, costs }: Outcome, siteOf: SiteOf): Fence[] {
  if (positions.length === 0) return [];
  const justify = PROPERTIES[paths].justifier(flow, positions);
  return positions.map((position, index) => {
    const path = justify(position);
    return { before: siteOf(position), cost: costs[index], gadget: path ? describeGadget(flow, siteOf, path) : null };
  });
}

/** With `siteOf`, it lists each fence and a gadget that needs it. */
export function reportOutcome({ name, flow }: Subject, outcome: Outcome, siteOf: SiteOf | undefined): FunctionReport {
  const { positions, costs, lowerBound } = outcome;
  const cost = total(costs, (each) => each);
  return {
    name,
    openSinks: 0,
    openGadgets: 0,
    gadgets: [],
    changed: positions.length > 0,
    fencesInserted: positions.length,
    cost,
    lowerBound: lowerBound === undefined ? null : Math.min(lowerBound, cost),
    provedOptimal: lowerBound !== undefined && meetsBound(cost, lowerBound),
    ...(siteOf && { fences: explainFences(flow, outcome, siteOf) }),
  };
}
