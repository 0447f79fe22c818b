// Open gadgets as compiler-style diagnostics.
import type { Gadget, Site } from '../analysis/findings.js';
import type { AuditedFunction } from '../audit/results/results.js';
import type { FunctionReport } from '../pass/results.js';
import { plural, type SourceLocation } from '../support/diagnostics.js';
import type { SinkKind } from '../x86/effect.js';
import { formatDiagnostic } from './diagnostics.js';

const SINK_ROLES: Readonly<Record<SinkKind, string>> = {
  address: 'a memory address',
  branch: 'a branch condition',
  target: 'a jump or call target',
  opaque: 'an input of opaque code',
};

type Named = Pick<AuditedFunction, 'name' | 'demangled' | 'origin'>;

const MAX_PATH_BLOCKS = 12;

export function describeSite({
  instruction,
  sourcePosition: at,
}: Pick<Site, 'instruction' | 'sourcePosition'>): string {
  return at ? `${instruction}  (${at.file}:${at.line}${at.column > 0 ? `:${at.column}` : ''})` : instruction;
}

export function placeOf(site: Site, reported: string, file: string): SourceLocation {
  const { line, offset, function: functionName = reported } = site;
  return offset === undefined
    ? { file, line }
    : { file: `${file}:${functionName}${offset < 0 ? '-' : '+'}0x${Math.abs(offset).toString(16)}` };
}

/** As a reader knows it, with where it came from. */
export function describeFunction({ name, demangled = name, origin }: Named): string {
  return `function '${demangled}'${origin === undefined ? '' : ` from ${origin}`}`;
}

export function describeGadget({ source, sink }: Gadget, fn: Named): string {
  const value = source.kind === 'arguments' ? 'an argument' : 'a loaded value';
  const inCallee =
    sink.function === undefined || sink.function === fn.name
      ? ''
      : ` in '${sink.function}', which trusts its arguments`;
  return `open gadget in ${describeFunction(fn)}: ${value} reaches ${SINK_ROLES[sink.kind]}${inCallee}`;
}

function formatGadget(gadget: Gadget, fn: Named, file: string, colour: boolean): string {
  const { source, sink, path } = gadget;
  const place = (site: Site): SourceLocation => placeOf(site, fn.name, file);
  const blocks =
    path.length > MAX_PATH_BLOCKS
      ? [...path.slice(0, MAX_PATH_BLOCKS / 2), '...', ...path.slice(-MAX_PATH_BLOCKS / 2)]
      : path;
  return [
    formatDiagnostic('error', describeGadget(gadget, fn), place(sink), colour),
    formatDiagnostic('note', `source: ${describeSite(source)}`, place(source), colour),
    formatDiagnostic('note', `sink (${sink.kind}): ${describeSite(sink)}`, place(sink), colour),
    formatDiagnostic('note', `unfenced path: ${blocks.join(' -> ')}`, place(sink), colour),
  ].join('');
}

/** The first `limit` gadgets, and a note of how many are left out. */
export function formatGadgets(
  functions: readonly (Named & Pick<FunctionReport, 'file' | 'openGadgets' | 'gadgets'>)[],
  file: string,
  limit: number,
  colour: boolean,
): string {
  const parts: string[] = [];
  let open = 0;
  for (const fn of functions) {
    open += fn.openGadgets;
    for (const gadget of fn.gadgets.slice(0, limit - parts.length))
      parts.push(formatGadget(gadget, fn, fn.file ?? file, colour));
  }
  if (open > parts.length)
    parts.push(
      formatDiagnostic(
        'note',
        `${plural(open - parts.length, 'more gadget')} not shown; --all lists every one`,
        undefined,
        colour,
      ),
    );
  return parts.join('');
}
