// An audit as text: the first findings of each kind, the worst functions, and a summary.
import type { Assumptions, AuditedFunction, AuditReport, Unanalysed, UnprotectedKind } from '../audit/results.js';
import { plural } from '../support/diagnostics.js';
import { printable } from '../support/text.js';
import { formatDiagnostic } from './diagnostics.js';
import { describeFunction, describeSite, formatGadgets, placeOf } from './gadgets.js';
import { formatTable } from './table.js';

const UNPROTECTED: Readonly<Record<UnprotectedKind, string>> = {
  return: 'bare return',
  'memory-indirect-branch': 'memory-indirect branch',
  'repeated-compare': 'repeated compare',
};

const WORST_FUNCTIONS = 10;
const NAMES_SHOWN = 12;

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

function listed(names: readonly string[], limit: number): string {
  const rest = names.length > limit ? ` and ${names.length - limit} more` : '';
  return printable(names.slice(0, limit).join(', ')) + rest;
}

export function describeAssumptions({ imports, libraries }: Assumptions, limit: number): string[] {
  return [
    ...(imports.length > 0 ? [`${plural(imports.length, 'imported function')} (${listed(imports, limit)})`] : []),
    ...(libraries.length > 0
      ? [`the needed ${libraries.length > 1 ? 'libraries' : 'library'} ${listed(libraries, limit)}`]
      : []),
  ];
}

function formatUnprotected({ functions }: AuditReport, limit: number, colour: boolean): string {
  const all = functions.flatMap((fn) => fn.unprotected.map((site) => ({ fn, site })));
  const format = ({ fn, site }: (typeof all)[number]): string => {
    const position = describeSite({ ...site, instruction: '' });
    const message = `${UNPROTECTED[site.kind]} in ${describeFunction(fn)}: '${site.instruction}' loads and branches in one instruction${position}`;
    return formatDiagnostic('error', message, placeOf(site, fn.name, fn.file), colour);
  };
  return firstOf(all, limit, 'unprotected instruction', format, colour);
}

function formatUnanalysed({ unanalysed }: AuditReport, limit: number, colour: boolean): string {
  const format = ({ file, function: name, address, reason, remedy }: Unanalysed): string => {
    const message = `not analysed${name === undefined ? '' : ` in function '${name}'`}: ${reason}; ${remedy}`;
    return formatDiagnostic('error', message, { file: address === undefined ? file : `${file}:${address}` }, colour);
  };
  return firstOf(unanalysed, limit, 'unanalysed place', format, colour);
}

function formatWorst({ functions }: AuditReport): string {
  const worst = functions.filter(({ openSinks }) => openSinks > 0).sort((a, b) => b.openSinks - a.openSinks);
  const rows = worst.slice(0, WORST_FUNCTIONS).map(({ openSinks, name, demangled }) => [openSinks, demangled ?? name]);
  return `\n${formatTable([['open sinks', 'function'], ...rows])}\n`;
}

function formatSummary(report: AuditReport, limit: number): string {
  const { functions, summary, level, argumentsTrusted } = report;
  const startsAtArguments = ({ gadgets, openGadgets }: AuditedFunction): boolean =>
    gadgets.length === openGadgets && gadgets.every(({ source }) => source.kind === 'arguments');
  const onlyArguments = summary.openGadgets > 0 && functions.every(startsAtArguments);
  const assumed = describeAssumptions(report.assumptions, limit === Infinity ? limit : NAMES_SHOWN);
  const counts = [
    `${plural(summary.openGadgets, 'open gadget')} at ${plural(summary.openSinks, 'sink')}`,
    plural(summary.unprotected, 'unprotected instruction'),
    `${plural(summary.unanalysed, 'place')} not analysed`,
    ...(summary.accepted > 0 ? [`${plural(summary.accepted, 'finding')} accepted by the baseline`] : []),
  ];
  return [
    describeCalls(report),
    assumed.length > 0 ? `This rests on code that was not audited: ${assumed.join(', and ')}.\n` : '',
    level === 'cf' ? 'Only returns and indirect branches were checked, as --level cf says.\n' : '',
    argumentsTrusted ? 'Arguments were trusted to hold no unfenced load.\n' : '',
    onlyArguments
      ? 'Every open gadget starts at an argument. If all callers fence after each load, --trust-arguments applies.\n'
      : '',
    `${plural(summary.functions, 'function')}: ${counts.join(', ')}\n`,
  ].join('');
}

export function formatAudit(report: AuditReport, limit: number, colour: boolean): string {
  return [
    formatGadgets(report.functions, '', limit, colour),
    formatUnprotected(report, limit, colour),
    formatUnanalysed(report, limit, colour),
    report.summary.openGadgets > limit ? formatWorst(report) : '',
    formatSummary(report, limit),
  ].join('');
}
