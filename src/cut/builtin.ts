// The built-in strategies by name.
import { MirfenceError } from '../support/diagnostics.js';
import { greedy } from './greedy.js';
import { llvm } from './llvm.js';
import { optimal } from './optimal.js';
import type { Strategy } from './strategy.js';

export const STRATEGY_NAMES = ['greedy', 'optimal', 'llvm'] as const;
export type StrategyName = (typeof STRATEGY_NAMES)[number];

export function builtinStrategy(name: StrategyName, budget?: number): Strategy {
  if (!STRATEGY_NAMES.includes(name))
    throw new MirfenceError(`unknown strategy '${name}'; choose one of ${STRATEGY_NAMES.join(', ')}`);
  return name === 'optimal' ? optimal(budget) : name === 'llvm' ? llvm : greedy;
}
