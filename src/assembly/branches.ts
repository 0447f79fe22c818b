// Repairs the branches that edits would break: those written as distances, and those that reach only 127 bytes.
import { firstAtLeast } from '../elf/ranges.js';
import type { Instruction } from '../machine/code.js';
import { isDirect } from '../machine/forms.js';
import { Order } from './edits.js';
import type { Job } from './job.js';
import { inAtt } from './context.js';

const SHORT_ONLY = /^(?:loop(?:n?e)?|j[er]cxz)$/;
const SHORT_REACH = 127;

/** No edit adds more to a piece than this for each line, and no branch grows by more. */
const LONGEST_LINE = 9;

/** A name, a numbered label or a macro's argument, with nothing added. */
const BY_LABEL = /\s(?:\d+[bf]|"[^"]*"|(?![.$]$)(?:\\\(\)|[\w.$@\\&\x80-\xff])+)$/;

function isByDistance(job: Job, branch: Instruction): boolean {
  const piece = job.pieces.at(branch.next - 1)!;
  const { kind, text, isHandWritten } = piece.statement;
  if (!isHandWritten) return false;
  // Bytes that are worked out from labels look after themselves, and the check sees that they did.
  return kind === 'data' ? job.edits.isDivisible(piece) : !BY_LABEL.test(text) || /[-+]/.test(text);
}

function mayGoOutOfReach(job: Job, { address, next, reference }: Instruction): boolean {
  const { edits, program } = job;
  const range = { start: Math.min(address, reference!), end: Math.max(next, reference!) };
  let longest = range.end - range.start;
  for (const piece of job.pieces.overlapping(range)) {
    if (piece.statement.kind === 'padding') return true;
    const lines = [
      ...(edits.chunksOf(piece) ?? []).flatMap((chunk) => (chunk.kept ? [] : chunk.lines)),
      ...(edits.afterPiece.get(piece) ?? []),
    ];
    const isBranch = isDirect(program.code.at(piece.start).form);
    longest += lines.reduce((sum, line) => sum + (line === 'lfence' ? 3 : LONGEST_LINE), isBranch ? LONGEST_LINE : 0);
  }
  // Alignment that is empty now may not stay so.
  const [first, last] = [range.start, range.end - 1].map((end) => job.pieces.at(end)!.statement.id);
  return longest > SHORT_REACH || job.source.statements.slice(first, last).some(({ kind }) => kind === 'padding');
}

/** Runs once every other edit is known. What cannot be repaired is left for the check to refuse. */
export function repairBranches(job: Job, instructions: Iterable<Instruction>): void {
  const {
    edits,
    program,
    labels: [taken, untaken],
  } = job;
  const edited = [...edits.byPiece.keys(), ...edits.afterPiece.keys()].map(({ start }) => start).sort((a, b) => a - b);
  const labels = new Map<number, string>();
  for (const branch of instructions) {
    const { form, reference: target, address, next } = branch;
    if (!isDirect(form) || !job.isHandWritten(branch) || !program.code.isReached(target!)) continue;
    const region = program.image.regionAt(address)!;
    const isEdited =
      edited[firstAtLeast(edited, (start) => start, region.start)] < region.end || edits.beforeStatement.size > 0;
    if (!isEdited || !edits.canReplace(branch) || !edits.isBoundary(target!) || job.places.isIdentified(branch))
      continue;
    const isShortOnly = SHORT_ONLY.test(form.mnemonic);
    const byDistance = isByDistance(job, branch);
    if (program.isReplaceable(branch) || !(byDistance || (isShortOnly && mayGoOutOfReach(job, branch)))) continue;
    if (!labels.has(target!)) {
      labels.set(target!, `.Lmirfence_${job.labels[0]}_${labels.size}`);
      edits.insert(target!, Order.label, [`${labels.get(target!)}:`]);
    }
    const label = labels.get(target!);
    const prefix = form.mnemonic.startsWith('loop') && program.code.bytesOf(branch)[0] === 0x67 ? ['.byte 0x67'] : [];
    const lines = isShortOnly
      ? [...prefix, `${form.mnemonic} ${taken}f`, `jmp ${untaken}f`, `${taken}: jmp ${label}`, `${untaken}:`]
      : [`${form.mnemonic} ${label}`];
    edits.replace({ start: address, end: next }, inAtt(job.contextOf(branch), lines), branch);
  }
}
