// Establishes, for one function: for every SOURCE+SINK pair, every CFG path from the source to the sink holds a fence.
//
// 1. Find the gadgets.
// 2. Drop those that fences already mitigate; if none is left, go to 6.
// 3. Have the strategy choose edges of the gadget graph to cut.
// 4. Put a fence on each cut edge.
// 5. Go to 2.
// 6. Have the checker prove the result, and report whether the function changed.
import { findOpenSinks } from '../analysis/checker.js';
import { blockOfEachStep, isSource } from '../analysis/flow.js';
import { blockFrequencies } from '../analysis/frequency.js';
import { buildGadgetGraph, fenceCost } from '../analysis/gadget-graph.js';
import { findGadgets, type Gadgets } from '../analysis/gadgets.js';
import { buildOpenLlvmGraph, TooManyGadgets } from '../analysis/llvm-graph.js';
import { findOpenPaths } from '../analysis/open-paths.js';
import { greedy } from '../cut/greedy.js';
import { meetsBound, type Cut, type CutRequest, type Strategy } from '../cut/strategy.js';
import { insertAll, parseInstruction } from '../mir/edit.js';
import { locate, type MirFunction, type MirModule } from '../mir/model.js';
import { MirfenceError, type Warning } from '../support/diagnostics.js';
import { caveatsOf } from './caveats.js';
import { describerFor, lower, type MirFlow, type ModelOptions } from './lower.js';

/** Sets of sources grow with the square of this. Real functions have a few thousand. */
export const MAX_LOADS_PER_FUNCTION = 100_000;

/** A strategy that has not finished by then is replaced with `greedy`. */
const MAX_ROUNDS = 1000;

export interface FunctionOutcome {
  readonly flow: MirFlow;
  readonly gadgets: Gadgets;
  /** The steps of `flow`, the function as it was, that now have a fence before them. */
  readonly positions: number[];
  /** The estimated runs per call of the fence at each position. */
  readonly costs: number[];
  readonly lowerBound: number | undefined;
  readonly provedOptimal: boolean;
  readonly warnings: Warning[];
}

export function checkFunctionSize(module: MirModule, fn: MirFunction, flow: MirFlow): void {
  if (flow.effects.length <= MAX_LOADS_PER_FUNCTION || flow.effects.filter(isSource).length <= MAX_LOADS_PER_FUNCTION)
    return;
  throw new MirfenceError(
    `function '${fn.name}' has more loads than the limit of ${MAX_LOADS_PER_FUNCTION}; split it`,
    { file: module.file, line: fn.line },
  );
}

async function ask(strategy: Strategy, request: CutRequest): Promise<Cut> {
  try {
    return await strategy.cut(request);
  } catch (error) {
    if (error instanceof TooManyGadgets) return { positions: [], shortfall: error.message };
    throw error;
  }
}

function unfenceable(module: MirModule, fn: MirFunction, flow: MirFlow, sinks: readonly number[]): MirfenceError {
  const where = locate(module, flow.instructions[sinks[0]]!);
  return new MirfenceError(
    `function '${fn.name}' has a gadget with no place for a fence between its source and this sink, ` +
      'as inside a bundle or among terminators',
    where,
  );
}

export async function hardenFunction(
  module: MirModule,
  fn: MirFunction,
  chosen: Strategy,
  options: ModelOptions,
): Promise<FunctionOutcome> {
  const describe = describerFor(fn, options);
  const flow = lower(fn, describe);
  checkFunctionSize(module, fn, flow);
  const warnings = caveatsOf(module, fn, flow, describe);
  const warn = (message: string): number =>
    warnings.push({
      code: 'strategy-fallback',
      message: `function '${fn.name}': ${message}`,
      function: fn.name,
      location: { file: module.file, line: fn.line },
    });

  const gadgets = findGadgets(flow);
  const fencedBefore = new Uint8Array(flow.effects.length);
  let frequencies: Float64Array | undefined;
  let lowerBound: number | undefined = 0;
  let strategy = chosen;
  for (let round = 0; ; round++) {
    const open = findOpenPaths(flow, gadgets, fencedBefore);
    if (!open) break;
    const weights = (frequencies ??= blockFrequencies(flow));
    const cut = await ask(strategy, {
      functionName: fn.name,
      graph: () => buildGadgetGraph(flow, gadgets, open, weights),
      llvmGraph: () => buildOpenLlvmGraph(flow, gadgets, open, fencedBefore),
    });
    if (round === 0) lowerBound = cut.lowerBound;
    const added = cut.positions.filter((step) => !fencedBefore[step]);
    for (const step of added) fencedBefore[step] = 1;
    if (added.length === 0 && strategy === greedy) throw unfenceable(module, fn, flow, open.sinks);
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
  if (positions.length > 0)
    insertAll(
      fn,
      module.file,
      positions.map((step) => flow.points[step]),
      parseInstruction('LFENCE'),
    );

  const result = positions.length > 0 ? lower(fn, describe) : flow;
  const [missed] = findOpenSinks(result);
  if (missed) {
    throw new MirfenceError(
      `the checker found a gadget still open in function '${fn.name}', so nothing was written; this is a bug in mirfence`,
      locate(module, result.instructions[missed.step]!),
    );
  }

  const blockOf = blockOfEachStep(flow);
  const costs = positions.map((step) => fenceCost(frequencies![blockOf[step]]));
  const total = costs.reduce((sum, cost) => sum + cost, 0);
  return {
    flow,
    gadgets,
    positions,
    costs,
    lowerBound,
    provedOptimal: lowerBound !== undefined && meetsBound(total, lowerBound),
    warnings,
  };
}
