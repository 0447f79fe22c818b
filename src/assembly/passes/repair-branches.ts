// Repairs the branches that edits would break: those written as distances, and those that reach only 127 bytes.
import { firstAtLeast, type Range } from '../../elf/ranges.js';
import { isDirect } from '../../binary/decode/form.js';
import type { Instruction } from '../../binary/module/instruction.js';
import { hasWeakTarget } from '../../binary/program.js';
import type { Job } from '../unit/job.js';
import { inAtt } from '../text/assembler-state.js';

const SHORT_ONLY = /^(?:loop(?:n?e)?|j[er]cxz)$/;
const SHORT_REACH = 127;

/** No edit adds more to a piece than this for each line, and no branch grows by more. */
const LONGEST_LINE = 9;

/** A name, a numbered label or a macro's argument, with nothing added. */
const BY_LABEL = /\s(?:\d+[bf]|"[^"]*"|(?![.$]$)(?:\\\(\)|[\w.$@\\&\x80-\xff])+)$/;

function isByDistance(job: Job, branch: Instruction): boolean {
  const statementRange = job.statementRanges.at(branch.next - 1)!;
  const { kind, text, isHandWritten } = statementRange.statement;
  if (!isHandWritten) return false;
  // Bytes that are worked out from labels look after themselves, and the check sees that they did.
  return kind === 'data' ? job.edits.isDivisible(statementRange) : !BY_LABEL.test(text) || /[-+]/.test(text);
}

/** No less than the range will hold once it is edited. */
export function longestAfterEdits(job: Job, range: Range): number {
  const { edits, program } = job;
  let longest = range.end - range.start;
  const statementRanges = job.statementRanges.overlapping(range);
  for (const statementRange of statementRanges) {
    const lines = [
      ...(edits.chunksOf(statementRange) ?? []).flatMap((chunk) => (chunk.kept ? [] : chunk.lines)),
      ...(edits.afterRange.get(statementRange) ?? []),
    ];
    const isBranch = isDirect(program.code.at(statementRange.start).form);
    longest += lines.reduce((sum, line) => sum + (line === 'lfence' ? 3 : LONGEST_LINE), isBranch ? LONGEST_LINE : 0);
  }
  // Alignment that is empty now may not stay so.
  const between = job.source.statements.slice(
    statementRanges[0]?.statement.id ?? 0,
    statementRanges.at(-1)?.statement.id ?? 0,
  );
  return [...between, ...statementRanges.map(({ statement }) => statement)].some(({ kind }) => kind === 'padding')
    ? Infinity
    : longest;
}

function mayGoOutOfReach(job: Job, { address, next, reference }: Instruction): boolean {
  return (
    longestAfterEdits(job, { start: Math.min(address, reference!), end: Math.max(next, reference!) }) > SHORT_REACH
  );
}

/** Runs once every other edit is known. What cannot be repaired is left for the check to refuse. */
export function repairBranches(job: Job, instructions: Iterable<Instruction>): void {
  const {
    edits,
    program,
    labels: [taken, untaken],
  } = job;
  const edited = [...edits.byRange.keys(), ...edits.afterRange.keys()].map(({ start }) => start).sort((a, b) => a - b);
  for (const branch of instructions) {
    const { form, reference: target, address, next } = branch;
    if (!isDirect(form) || !job.isHandWritten(branch) || !program.cfg.has(target!)) continue;
    const region = program.image.regionAt(address)!;
    const isEdited =
      edited[firstAtLeast(edited, (start) => start, region.start)] < region.end || edits.beforeStatement.size > 0;
    if (!isEdited || !edits.canReplace(branch) || !edits.isBoundary(target!) || job.fenceSites.isIdentified(branch))
      continue;
    const isShortOnly = SHORT_ONLY.test(form.mnemonic);
    const byDistance = isByDistance(job, branch);
    if (hasWeakTarget(program, branch) || !(byDistance || (isShortOnly && mayGoOutOfReach(job, branch)))) continue;
    const label = job.labelAt(target!);
    const prefix = form.mnemonic.startsWith('loop') && program.code.bytesOf(branch)[0] === 0x67 ? ['.byte 0x67'] : [];
    const lines = isShortOnly
      ? [...prefix, `${form.mnemonic} ${taken}f`, `jmp ${untaken}f`, `${taken}: jmp ${label}`, `${untaken}:`]
      : [`${form.mnemonic} ${label}`];
    edits.replace({ start: address, end: next }, inAtt(job.contextOf(branch), lines), branch);
  }
}
