// Isolates the code that --leave keeps as it is. Its own gadgets stay open, for `audit` to list. The code around it
// passes it nothing unfenced, and trusts nothing that comes out of it:
//
//     lfence                  # Added whatever is loaded.
//     call excluded
//     lfence                  # Needed, since this callee's `ret` has no fence.
//     movq (%rax), %rax
import type { Cfg } from '../../binary/cfg/cfg.js';
import { calleeOf } from '../../binary/lvi/calls.js';
import type { Instruction } from '../../binary/module/instruction.js';
import { formOf, type Routine } from '../../binary/program.js';
import type { Edits } from '../edit/edits.js';
import type { Diagnostics } from '../unit/diagnostics.js';
import type { Unit } from '../unit/unit.js';

export function warnOfExcludedRanges({ excluded }: Unit, diagnostics: Diagnostics): void {
  for (const { name, lastName, start, end } of excluded) {
    const place = lastName === undefined ? `at '${name}'` : `from '${name}' through '${lastName}'`;
    const message = `${end - start} bytes ${place} are left as they are, so their gadgets stay open`;
    diagnostics.warn('left-as-is', start, message);
  }
}

/** Puts a fence before the instruction if it jumps to excluded code or calls it. Returns whether it added one. */
function fenceBranchInto(unit: Unit, edits: Edits, instruction: Instruction): boolean {
  // A call has two targets if it has a landing pad.
  const targets = [unit.program.cfg.jumpTarget(instruction)?.address, calleeOf(unit.program, instruction)?.entry];
  if (!targets.some((target) => target !== undefined && unit.isExcluded(target))) return false;
  return edits.addFenceIfNone(instruction);
}

/** Puts a fence after the instruction if it falls through into excluded code. Returns whether it added one. */
function fenceFallThroughInto(unit: Unit, edits: Edits, instruction: Instruction): boolean {
  const { cfg } = unit.program;
  if (!cfg.fallsThrough(instruction) || !unit.isExcluded(instruction.next)) return false;
  // The fence goes ahead of any padding, so that the excluded code stays aligned.
  let last: Instruction | undefined = instruction;
  while (last && unit.statementOf(last)?.kind === 'padding') last = cfg.solePredecessor(last);
  if (!last || formOf(unit.program, last).effect.fence) return false;
  if (!edits.fenceSites.allows(last, 'edge') || edits.hasFence(last, 'edge')) return false;
  edits.addFence(last, 'edge');
  return true;
}

/** Fences each direct edge from the instruction into excluded code. Returns how many fences it added. */
export function fenceEdgesIntoExcludedCode(unit: Unit, edits: Edits, instruction: Instruction): number {
  if (unit.excluded.length === 0) return 0;
  return Number(fenceBranchInto(unit, edits, instruction)) + Number(fenceFallThroughInto(unit, edits, instruction));
}

/** Adds each routine that jumps or falls into one of the set, directly or not, and so returns by that one's `ret`. */
function addTailCallers(cfg: Cfg, routines: Set<Routine>): void {
  // The iteration also visits the routines that it adds.
  for (const { callers, entry } of routines) {
    const leadsToEntry = (instruction: Instruction): boolean =>
      cfg.directSuccessors(instruction).some(({ address }) => address === entry);
    for (const caller of callers) if (caller.code.some(leadsToEntry)) routines.add(caller);
  }
}

/** Makes a test for the calls that may return by way of excluded code. Such a call does not count as a fence. */
export function callsThroughExcludedCode(unit: Unit): (call: Instruction) => boolean {
  if (unit.excluded.length === 0) return () => false;
  const { program } = unit;
  const routinesWith = (matches: (instruction: Instruction) => boolean): Routine[] =>
    [...program.routines.values()].filter(({ code }) => code.some(matches));

  const untrusted = new Set(routinesWith(({ address }) => unit.isExcluded(address)));
  addTailCallers(program.cfg, untrusted);
  // If the address of one of them is taken, then any indirect call or indirect tail call may lead there.
  const isAnyAddressTaken = [...untrusted].some(({ isAddressTaken }) => isAddressTaken);
  if (isAnyAddressTaken) {
    const mayTailCall = (jump: Instruction): boolean =>
      jump.form.control === 'indirect-jump' && program.cfg.exitOf(jump) !== 'return';
    for (const routine of routinesWith(mayTailCall)) untrusted.add(routine);
    addTailCallers(program.cfg, untrusted);
  }
  return (call) => {
    if (call.form.control === 'indirect-call') return isAnyAddressTaken;
    const callee = calleeOf(program, call);
    return callee !== undefined && untrusted.has(callee);
  };
}
