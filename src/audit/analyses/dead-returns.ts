// The `ret` that some libraries leave directly after another, which nothing can reach and so needs no protection.
import { apparentPointerTargets } from '../../binary/analyses/apparent-pointers.js';
import type { Instruction } from '../../binary/module/instruction.js';
import type { Program } from '../../binary/program.js';
import { computedBranchSites } from '../../binary/recovery/resolution.js';

function isUnreachable(program: Program, instruction: Instruction): boolean {
  const { address, next, form } = instruction;
  const { cfg } = program;
  if (
    form.control !== 'return' ||
    cfg.isEntered(instruction) ||
    cfg.directPredecessors(instruction).length > 0 ||
    program.pinned.has(address)
  )
    return false;
  // This covers symbols too, even local ones.
  if (program.references.within({ start: address, end: next }).length > 0) return false;
  const before = program.cfg.covering(address - 1);
  return before?.next === address && cfg.exitOf(before) === 'return';
}

/** None in a file with a computed branch, which may land anywhere. */
export function findDeadReturns(program: Program): Set<Instruction> {
  const dead = Array.from(program.deadCode, (address) => program.code.at(address));
  const returns = dead.filter((instruction) => isUnreachable(program, instruction));
  if (returns.length === 0 || computedBranchSites(program.resolutions).length > 0) return new Set();
  const held = apparentPointerTargets(program);
  return new Set(returns.filter(({ address }) => !held.has(address)));
}
