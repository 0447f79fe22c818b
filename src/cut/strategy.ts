// The interface of every strategy: a gadget graph in, the edges to cut out.
import type { Paths } from '../analysis/checker.js';
import type { GadgetGraph } from '../analysis/gadget-graph.js';
import type { LlvmGraph } from '../analysis/llvm-graph.js';
import { MirfenceError } from '../support/diagnostics.js';

/** A function's open gadgets, in either shape. Each is built when asked for. */
export interface CutRequest {
  readonly functionName: string;
  graph(): GadgetGraph;
  llvmGraph(): LlvmGraph;
}

export interface Cut {
  /** The `position` of each cut edge. The pass asks again if gadgets are left. */
  readonly positions: readonly number[];
  /** No valid cut weighs less. */
  readonly lowerBound?: number;
  /** Why the strategy did not do all it set out to. */
  readonly shortfall?: string;
}

export interface Strategy {
  readonly name: string;
  /** Whether it knows that one fence cuts a whole bundle of edges. */
  readonly cutsValuePaths?: boolean;
  cut(request: CutRequest): Cut | Promise<Cut>;
  /** Releases whatever the strategy started. */
  close?(): void;
}

export function checkStrategy({ name, cutsValuePaths }: Strategy, paths: Paths | undefined): void {
  if (paths === 'value' && !cutsValuePaths)
    throw new MirfenceError(`the strategy '${name}' cannot express value paths; use 'greedy' or 'optimal' with them`);
}

/** Weights are single-precision, so costs this close, relatively, are equal. */
export const COST_TOLERANCE = 1e-6;

export function meetsBound(cost: number, lowerBound: number): boolean {
  return cost <= lowerBound * (1 + COST_TOLERANCE);
}
