// A way to change code so that it may need fewer fences. It proposes; the pass's cost may decide.
import { isNotOptimisedForSpeed } from '../ir/attributes.js';
import { isAvailableExternally, isUnnamed } from '../ir/linkage.js';
import type { Definition, IrModule } from '../ir/module.js';
import type { Opt, Transformation } from './opt.js';

export interface Estimate {
  readonly cost: number;
  readonly fences: number;
  readonly reloads: number;
}

export interface Proposal {
  /** Each function that it would change, with those whose code that one would take in. */
  readonly changes: ReadonlyMap<string, readonly string[]>;
  /** Makes the change to these of them. */
  transformation(names: ReadonlySet<string>): Transformation;
  /** Whether the changed IR deserves to be compiled. */
  isPromising(before: Definition, after: Definition): boolean;
  /** Without this, the change is kept unpriced. */
  isBetter?(before: Estimate, after: Estimate): boolean;
}

export type Transform = (opt: Opt, module: IrModule) => Promise<Proposal>;

/** The user asked for small or plain code, or there is none to change. */
export function isOffLimits(fn: Definition): boolean {
  return isNotOptimisedForSpeed(fn) || isAvailableExternally(fn) || isUnnamed(fn);
}
