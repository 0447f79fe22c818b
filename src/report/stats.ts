// What --stats prints.
import { total, type Report } from '../pass/results.js';
import { plural } from '../support/diagnostics.js';
import { printable } from '../support/text.js';
import type { Change } from '../tune/tuning.js';
import { formatCost, formatTable } from './table.js';

export function formatStats({ functions, summary, strategy, paths }: Report): string {
  const changed = functions.filter((fn) => fn.changed);
  const rows = changed.map(({ name, fencesInserted = 0, cost = 0, lowerBound, provedOptimal }) => [
    fencesInserted,
    formatCost(cost),
    typeof lowerBound === 'number' ? formatCost(lowerBound) : '-',
    provedOptimal ? 'proved' : '-',
    name,
  ]);
  const table =
    changed.length > 0 ? formatTable([['fences', 'cost', 'lower bound', 'optimal', 'function'], ...rows]) : '';
  return (
    `${table}${plural(summary.fencesInserted, 'fence')} inserted in ${changed.length} of ${plural(functions.length, 'function')} by ${strategy}; ` +
    `estimated cost ${formatCost(total(changed, (fn) => fn.cost))}; ${changed.filter((fn) => fn.provedOptimal).length} proved optimal for ${paths} paths\n`
  );
}

export function formatTuning(step: string, file: string, changes: readonly Change[]): string {
  const rows = changes.map(({ name, before, after }) => [formatCost(before), formatCost(after), name]);
  const table = rows.length > 0 ? formatTable([['before', 'after', 'function'], ...rows]) : '';
  const [before, after] = [total(changes, (each) => each.before), total(changes, (each) => each.after)].map(formatCost);
  const changed = `${step} changed ${plural(changes.length, 'function')} of ${printable(file)}`;
  return `${table}${changed}${rows.length > 0 ? `; estimated cost ${before} before, ${after} after` : ''}\n`;
}
