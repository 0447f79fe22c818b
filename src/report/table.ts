// Plain-text tables.
import { printable } from '../support/text.js';

export function formatCost(cost: number): string {
  return cost >= 1e7 ? cost.toExponential(2) : cost.toFixed(2);
}

/** Columns are right-aligned, except the last, which holds a name of any length. */
export function formatTable(rows: readonly (readonly (string | number)[])[]): string {
  const widths = rows[0].map((_, column) =>
    rows.reduce((width, row) => Math.max(width, String(row[column]).length), 0),
  );
  const cell = (value: string | number, column: number): string =>
    column === widths.length - 1 ? printable(String(value)) : String(value).padStart(widths[column]);
  return rows.map((row) => `${row.map(cell).join('  ').trimEnd()}\n`).join('');
}

export function formatJson(value: unknown): string {
  return `${JSON.stringify(value, null, 2)}\n`;
}
