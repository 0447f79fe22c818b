// The comparison with LLVM's pass, as text.
import { UNEXPLAINED, type Diff, type FunctionDiff } from '../compare/diff.js';
import { plural } from '../support/diagnostics.js';
import { printable } from '../support/text.js';
import { formatDiagnostic } from './diagnostics.js';
import { formatGadgets } from './gadgets.js';
import { formatCost, formatTable } from './table.js';

export interface DiffTextOptions {
  readonly sideBySide: boolean;
  readonly limit: number;
  readonly colour: boolean;
}

function row(name: string, { gadgets, llvm, mirfence }: FunctionDiff | Diff['summary']): (string | number)[] {
  return [
    gadgets.both,
    gadgets.llvmOnly,
    gadgets.mirfenceOnly,
    llvm.fences,
    mirfence.fences,
    formatCost(llvm.cost),
    formatCost(mirfence.cost),
    llvm.openGadgets,
    mirfence.openGadgets,
    name,
  ];
}

function listFences({ name, fences }: FunctionDiff): string {
  const rows = fences.map(({ before, llvm, mirfence }) => [
    llvm ? 'LFENCE' : '-',
    mirfence ? 'LFENCE' : '-',
    before.line ?? '',
    `${before.block}: ${before.instruction}`,
  ]);
  return `\nFences in '${printable(name)}':\n${formatTable([['LLVM', 'mirfence', 'line', 'before'], ...rows])}`;
}

export function formatDiff(
  { file, functions, summary, llvmVersion, strategy }: Diff,
  { sideBySide, limit, colour }: DiffTextOptions,
): string {
  const relevant = functions.filter(({ gadgets }) => gadgets.both + gadgets.llvmOnly + gadgets.mirfenceOnly > 0);
  const parts = [
    formatTable([
      ['gadgets:', 'only', 'only', 'fences:', '', 'cost:', '', 'open:', '', ''],
      ['both', 'LLVM', 'ours', 'LLVM', 'ours', 'LLVM', 'ours', 'LLVM', 'ours', 'function'],
      ...relevant.map((fn) => row(fn.name, fn)),
      row('(total)', summary),
    ]),
  ];
  if (sideBySide) parts.push(...relevant.map(listFences));
  for (const [side, title] of [
    ['llvm', "LLVM's pass"],
    ['mirfence', 'mirfence'],
  ] as const) {
    if (summary[side].openGadgets === 0) continue;
    parts.push(
      `\nLeft open by ${title}:\n`,
      formatGadgets(
        functions.map((fn) => ({ name: fn.name, ...fn[side] })),
        file,
        limit,
        colour,
      ),
    );
  }
  const unexplained = functions.flatMap(({ name, llvmOnly }) =>
    llvmOnly
      .filter(({ rule }) => rule === UNEXPLAINED)
      .map(({ source, sink }) =>
        formatDiagnostic(
          'error',
          `unexplained gadget in function '${name}': only LLVM finds that '${source.instruction}' (line ${source.line}) reaches '${sink.instruction}'`,
          { file, line: sink.line },
          colour,
        ),
      ),
  );
  if (unexplained.length > 0) parts.push('\n', ...unexplained.slice(0, limit));

  const rules = Object.entries(summary.llvmOnlyByRule).map(([rule, count]) => `${count} ${rule}`);
  parts.push(
    `\nLLVM ${llvmVersion} leaves ${plural(summary.llvm.openGadgets, 'gadget')} open, and mirfence (${printable(strategy)}) ${summary.mirfence.openGadgets}.\n`,
    `Found by LLVM alone: ${rules.join(', ') || 'none'}.\n`,
    `Same fences in ${summary.samePlacement} of the ${plural(summary.sameGadgets, 'function')} with the same gadgets.\n`,
  );
  return parts.join('');
}
