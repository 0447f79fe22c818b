// Code that the user asks to keep byte for byte. Its own gadgets stay open, for `audit` to list. The code around it
// passes it nothing unfenced, and trusts nothing that comes out of it.
import type { ExcludedCode } from '../../audit/gate.js';
import { firstAtLeast, sortedNumbers, type Range } from '../../elf/ranges.js';
import { calleeOf } from '../../binary/lvi/calls.js';
import type { Instruction } from '../../binary/module/instruction.js';
import { formOf, type Program, type Routine } from '../../binary/program.js';
import { matcher } from '../../support/patterns.js';
import { fromByteString } from '../../support/text.js';
import type { Job } from './job.js';
import type { StatementRanges } from '../text/markers.js';
import type { AddressMap } from '../edit/address-map.js';
import { labelName } from '../text/source.js';

export interface ExcludedRange extends Range {
  /** The function or label that it starts with. */
  readonly name: string;
  /** The one that it ends with, if that is another. */
  readonly last?: string;
}

/** A label's code runs to the next symbol, or the end of its function. A `.L` label's also ends at the next such. */
function labelledCode({ image, functions }: Program, statementRanges: StatementRanges): ExcludedRange[] {
  const symbols = image.symbols.filter(({ name, address }) => name !== '' && functions.at(address));
  const locals = statementRanges.all
    .filter(({ statement, start }) => statement.isLandmark && functions.at(start))
    .map(({ statement, start }) => ({ name: fromByteString(labelName(statement)), address: start }));
  const codeOf = (labels: typeof locals, enders: typeof locals): ExcludedRange[] => {
    const ends = sortedNumbers(enders.map(({ address }) => address));
    return labels.map(({ name, address: start }) => {
      const { end } = functions.at(start)!.ranges.find((range) => range.start <= start && start < range.end)!;
      return { name, start, end: Math.min(end, ends[firstAtLeast(ends, (each) => each, start + 1)] ?? end) };
    });
  };
  return [...codeOf(symbols, symbols), ...codeOf(locals, [...symbols, ...locals])];
}

/** In address order, and joined where they meet. */
export function findExcludedRanges(
  program: Program,
  statementRanges: StatementRanges,
  patterns: readonly string[] = [],
): ExcludedRange[] {
  if (patterns.length === 0) return [];
  const matches = matcher(patterns);
  const functions = program.functions.all.flatMap(({ name, aliases, isNamed, isCode, ranges }) =>
    isNamed && isCode && [name, ...aliases].some(matches) ? ranges.map((range) => ({ ...range, name })) : [],
  );
  const found = [...functions, ...labelledCode(program, statementRanges).filter(({ name }) => matches(name))];
  const joined: ExcludedRange[] = [];
  for (const range of found.sort((a, b) => a.start - b.start)) {
    const earlier = range.start <= (joined.at(-1)?.end ?? -1) ? joined.pop()! : range;
    joined.push(range.end > earlier.end ? { ...earlier, end: range.end, last: range.name } : earlier);
  }
  // The padding before whatever comes next is no part of it.
  return joined.map((range) => {
    const last = statementRanges.overlapping(range).findLast(({ statement }) => statement.kind !== 'padding');
    return { ...range, end: Math.min(range.end, last?.end ?? range.end) };
  });
}

/** Where it is once the rest is hardened. */
export function nowAt(addressMap: AddressMap, { start, end }: ExcludedRange): ExcludedCode {
  const { now, start: first } = addressMap.keptAt(start)!;
  const parts = addressMap.job.program.functions.all.filter(({ ranges }) =>
    ranges.some((each) => each.start < end && start < each.end),
  );
  const functions = parts.map(({ name }) => name);
  return {
    start: now.start + start - first,
    end: now.start + end - first,
    offset: now.offset + start - first,
    functions,
  };
}

export function warnOfExcludedRanges(job: Job): void {
  for (const { name, last, start, end } of job.excluded) {
    const place = last === undefined ? `at '${name}'` : `from '${name}' through '${last}'`;
    job.warn('left-as-is', start, `${end - start} bytes ${place} are left as they are, so their gadgets stay open`);
  }
}

/** Fences an instruction's way into such code, if it has one. Gives how many fences it added. */
export function fenceEdgesIntoExcludedCode(
  { excluded, edits, fenceSites, program }: Job,
  instruction: Instruction,
): number {
  if (excluded.length === 0) return 0;
  const { cfg } = program;
  const targets = [cfg.jumpTarget(instruction)?.address ?? -1, calleeOf(program, instruction)?.entry ?? -1];
  const added = Number(targets.some((target) => edits.isExcluded(target)) && fenceSites.addFenceIfNone(instruction));
  let last = cfg.fallsThrough(instruction) && edits.isExcluded(instruction.next) ? instruction : undefined;
  while (last && fenceSites.statementOf(last)?.kind === 'padding') last = cfg.solePredecessor(last);
  if (
    !last ||
    formOf(program, last).effect.fence ||
    !fenceSites.allows(last, 'edge') ||
    fenceSites.hasFence(last, 'edge')
  )
    return added;
  fenceSites.addFence(last, 'edge');
  return added + 1;
}

/** Tells the calls that may come back through such code, and so are no fence. */
export function callsThroughExcludedCode({ excluded, edits, program }: Job): (call: Instruction) => boolean {
  if (excluded.length === 0) return () => false;
  const all = [...program.routines.values()];
  const routines = new Set<Routine>();
  const addWithTailCallers = (isOne: (instruction: Instruction) => boolean): void => {
    for (const routine of all) if (routine.code.some(isOne)) routines.add(routine);
    for (const { callers, entry } of routines)
      for (const caller of callers)
        if (caller.code.some((each) => program.cfg.directSuccessors(each).some(({ address }) => address === entry)))
          routines.add(caller);
  };
  addWithTailCallers(({ address }) => edits.isExcluded(address));
  const isPointedTo = [...routines].some(({ isAddressTaken }) => isAddressTaken);
  if (isPointedTo)
    addWithTailCallers((each) => each.form.control === 'indirect-jump' && program.cfg.exitOf(each) !== 'return');
  return (call) => (call.form.control === 'indirect-call' ? isPointedTo : routines.has(calleeOf(program, call)!));
}
