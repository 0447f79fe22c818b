// How a caller of the library chooses where fences go.
import { builtinStrategy, STRATEGY_NAMES, type StrategyName } from '../cut/builtin.js';
import { pluginStrategy, type Plugin } from '../cut/plugin.js';
import { checkStrategy, type Strategy } from '../cut/strategy.js';
import type { ModelOptions } from '../pass/lower.js';
import { AMOUNT, BOOLEAN, oneOf, type Rule } from './arguments.js';

export interface StrategyOptions {
  /** A built-in strategy, or your own. Default: `greedy`. */
  readonly strategy?: StrategyName | Plugin;
  /** Units of work per function for `optimal`. */
  readonly budget?: number;
  /** Whether the report lists each fence with a gadget that needs it. Default: true. */
  readonly explain?: boolean;
}

const NAMED = oneOf(STRATEGY_NAMES);

export const STRATEGY_RULES: Readonly<Record<keyof StrategyOptions, Rule>> = {
  strategy: {
    wanted: `${NAMED.wanted}, or a plugin`,
    accepts: (value) => NAMED.accepts(value) || typeof (value as Plugin | null)?.cut === 'function',
  },
  budget: AMOUNT,
  explain: BOOLEAN,
};

export function strategyFrom({ strategy = 'greedy', budget, paths }: StrategyOptions & ModelOptions): Strategy {
  const chosen = typeof strategy === 'string' ? builtinStrategy(strategy, budget) : pluginStrategy(strategy);
  checkStrategy(chosen, paths);
  return chosen;
}
