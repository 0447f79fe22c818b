// A profile as text, and the wording that its other forms share.
import { basename } from 'node:path';
import type { Access, SourceLine } from '../counts/format.js';
import type { Group, Profile, RunFence } from '../counts/profile.js';
import { printable } from '../support/text.js';
import { formatTable } from './table.js';

export const FOR_MEASURING = 'A build with --count-fences is for measuring. Never sign or ship it.';
export const NO_LINES = 'No fence that ran has a source line; build with -g.';

export const formatCount = (count: number): string => count.toLocaleString('en-US');
export const formatShare = (share: number): string => `${(100 * share).toFixed(1)}%`;
export const formatLine = ({ file, line }: SourceLine): string => `${file}:${line}`;

export function formatAccess({ instruction, position }: Access): string {
  return position ? `${instruction} (${formatLine({ ...position, file: basename(position.file) })})` : instruction;
}

function reasonRows({ load, use }: RunFence): string[][] {
  const lines = load && use ? [`load: ${formatAccess(load)}`, `use:  ${formatAccess(use)}`] : ['no gadget needs it'];
  return lines.map((line) => ['', '', `    ${line}`]);
}

function formatGroups<Each extends Group>(
  groups: readonly Each[],
  top: number,
  what: string,
  nameOf: (group: Each) => string,
): string {
  const rows = groups
    .slice(0, top)
    .flatMap((group) => [
      [formatCount(group.count), formatShare(group.share), nameOf(group)],
      ...reasonRows(group.fences[0]),
    ]);
  const rest = groups.length > top ? `and ${groups.length - top} more; --top shows them\n` : '';
  return `${formatTable([['fences', 'share', `${what}, and why its hottest fence is there`], ...rows])}${rest}`;
}

/** Lists the `top` hottest of each kind. */
export function formatProfile({ program, total, functions, lines }: Profile, top: number): string {
  const parts = [`${printable(program)}: ${formatCount(total)} ${total === 1 ? 'fence' : 'fences'} executed\n`];
  if (total > 0) {
    parts.push(formatGroups(functions, top, 'function', ({ name }) => name));
    parts.push(lines.length > 0 ? formatGroups(lines, top, 'line', formatLine) : `${NO_LINES}\n`);
  }
  return [...parts, `${FOR_MEASURING}\n`].join('\n');
}
