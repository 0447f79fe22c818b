// Open gadgets as compiler-style diagnostics.
import type { Gadget, Site } from '../analysis/findings.js';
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

const MAX_PATH_BLOCKS = 12;

function describe({ instruction, sourcePosition: at }: Site): string {
  return at ? `${instruction}  (${at.file}:${at.line}:${at.column})` : instruction;
}

export function placeOf({ line, offset }: Site, functionName: string, file: string): SourceLocation {
  return offset === undefined
    ? { file, line }
    : { file: `${file}:${functionName}${offset < 0 ? '-' : '+'}0x${Math.abs(offset).toString(16)}` };
}

function formatGadget({ source, sink, path }: Gadget, functionName: string, file: string, colour: boolean): string {
  const place = (site: Site): SourceLocation => placeOf(site, functionName, file);
  const blocks =
    path.length > MAX_PATH_BLOCKS
      ? [...path.slice(0, MAX_PATH_BLOCKS / 2), '...', ...path.slice(-MAX_PATH_BLOCKS / 2)]
      : path;
  const value = source.kind === 'arguments' ? 'an argument' : 'a loaded value';
  return [
    formatDiagnostic(
      'error',
      `open gadget in function '${functionName}': ${value} reaches ${SINK_ROLES[sink.kind]}`,
      place(sink),
      colour,
    ),
    formatDiagnostic('note', `source: ${describe(source)}`, place(source), colour),
    formatDiagnostic('note', `sink (${sink.kind}): ${describe(sink)}`, place(sink), colour),
    formatDiagnostic('note', `unfenced path: ${blocks.join(' -> ')}`, place(sink), colour),
  ].join('');
}

/** The first `limit` gadgets, and a note of how many are left out. */
export function formatGadgets(
  functions: readonly Pick<FunctionReport, 'name' | 'file' | 'openGadgets' | 'gadgets'>[],
  file: string,
  limit: number,
  colour: boolean,
): string {
  const parts: string[] = [];
  let open = 0;
  for (const fn of functions) {
    open += fn.openGadgets;
    for (const gadget of fn.gadgets.slice(0, limit - parts.length))
      parts.push(formatGadget(gadget, fn.name, fn.file ?? file, colour));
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
