// An audit as text: the first findings of each kind, the worst functions, and a summary.
import type { AuditReport, UnprotectedKind } from '../audit/audit.js';
import { plural } from '../support/diagnostics.js';
import { formatDiagnostic } from './diagnostics.js';
import { formatGadgets, placeOf } from './gadgets.js';
import { formatTable } from './table.js';

const UNPROTECTED: Readonly<Record<UnprotectedKind, string>> = {
  return: 'bare return',
  'memory-indirect-branch': 'memory-indirect branch',
  'repeated-compare': 'repeated compare',
};

const WORST_FUNCTIONS = 10;

function firstOf<Item>(
  items: readonly Item[],
  limit: number,
  noun: string,
  format: (item: Item) => string,
  colour: boolean,
): string {
  const rest =
    items.length > limit
      ? formatDiagnostic(
          'note',
          `${plural(items.length - limit, `more ${noun}`)} not shown; --all lists every one`,
          undefined,
          colour,
        )
      : '';
  return items.slice(0, limit).map(format).join('') + rest;
}

function describeCalls({ calls: { policy, proved, assumed, none } }: AuditReport): string {
  if (policy !== 'auto')
    return `Calls: ${policy === 'fence' ? `all ${assumed}` : `none of ${none}`} counted as fences, as --calls says.\n`;
  return (
    `Calls counted as fences: ${proved} whose callee is seen to fence, and ${assumed} assumed to, because the caller's own returns are hardened ` +
    `(--calls no-fence assumes nothing). Not counted: ${none}.\n`
  );
}

export function formatAudit(report: AuditReport, limit: number, colour: boolean): string {
  const { functions, summary, unanalysed } = report;
  const unprotected = functions.flatMap((fn) => fn.unprotected.map((site) => ({ fn, site })));
  const worst = functions
    .filter(({ openSinks }) => openSinks > 0)
    .sort((a, b) => b.openSinks - a.openSinks)
    .slice(0, WORST_FUNCTIONS);
  const onlyArguments =
    summary.openGadgets > 0 &&
    functions.every(
      (fn) => fn.gadgets.length === fn.openGadgets && fn.gadgets.every(({ source }) => source.kind === 'arguments'),
    );
  return [
    formatGadgets(functions, '', limit, colour),
    firstOf(
      unprotected,
      limit,
      'unprotected instruction',
      ({ fn, site }) =>
        formatDiagnostic(
          'error',
          `${UNPROTECTED[site.kind]} in function '${fn.name}': '${site.instruction}' loads and branches in one instruction`,
          placeOf(site, fn.name, fn.file),
          colour,
        ),
      colour,
    ),
    firstOf(
      unanalysed,
      limit,
      'unanalysed place',
      ({ file, function: name, address, reason }) =>
        formatDiagnostic(
          'error',
          `not analysed${name === undefined ? '' : ` in function '${name}'`}: ${reason}`,
          { file: address === undefined ? file : `${file}:${address}` },
          colour,
        ),
      colour,
    ),
    summary.openGadgets > limit
      ? `\n${formatTable([['open sinks', 'function'], ...worst.map(({ openSinks, name }) => [openSinks, name])])}\n`
      : '',
    describeCalls(report),
    report.argumentsTrusted ? 'Arguments were trusted to hold no unfenced load.\n' : '',
    onlyArguments
      ? 'Every open gadget starts at an argument. If all callers fence after each load, --trust-arguments applies.\n'
      : '',
    `${plural(summary.functions, 'function')}: ${plural(summary.openGadgets, 'open gadget')} at ${plural(summary.openSinks, 'sink')}, ` +
      `${plural(summary.unprotected, 'unprotected instruction')}, ${plural(summary.unanalysed, 'place')} not analysed\n`,
  ].join('');
}
