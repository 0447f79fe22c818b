// The `ret` that some libraries leave directly after another, which nothing can reach and so needs no protection.
import type { Instruction } from '../../binary/module/disassembly.js';
import { apparentPointerTargets } from '../../binary/analyses/apparent-pointers.js';
import { computedOrigins } from '../../binary/recovery/computed-targets.js';
import type { Program } from '../../binary/program.js';

function isUnreachable(program: Program, instruction: Instruction): boolean {
  const { address, next, form, isEntered, predecessors } = instruction;
  if (form.control !== 'return' || isEntered || predecessors.length > 0 || program.identified.has(address))
    return false;
  // This covers symbols too, even local ones.
  if (program.references.in({ start: address, end: next }).length > 0) return false;
  const before = program.code.covering(address - 1);
  return before?.next === address && before.exit === 'return';
}

/** None in a file with a computed branch, which may land anywhere. */
export function findDeadReturns(program: Program): Set<Instruction> {
  const dead = Array.from(program.dead, (address) => program.code.at(address));
  const returns = dead.filter((instruction) => isUnreachable(program, instruction));
  if (returns.length === 0 || computedOrigins(program.resolutions).length > 0) return new Set();
  const held = apparentPointerTargets(program);
  return new Set(returns.filter(({ address }) => !held.has(address)));
}
