// Which routines of a file can return by an unprotected `ret`, and was the file built to protect its returns?
//
// A `ret` loads its target and branches to it in one instruction, so it is safe only directly after its address has
// been stored and fenced. Every other `ret` counts, unless it is proved unreachable. Some libraries leave such a one
// behind:
//
//     shlq  $0, (%rsp)
//     lfence
//     ret                    # protected
//     ret                    # unprotected, but nothing leads here
import { apparentPointerTargets } from '../../binary/analyses/apparent-pointers.js';
import type { Instruction } from '../../binary/module/instruction.js';
import { isUnprotected, type Program, type Routine } from '../../binary/program.js';
import { computedBranchSites } from '../../binary/recovery/resolution.js';

export interface UnprotectedReturns {
  /** The `ret` instructions that nothing can reach, and that therefore need no protection. */
  readonly unreachable: ReadonlySet<Instruction>;
  /** The routines that have an unprotected `ret` other than those. */
  readonly routines: ReadonlySet<Routine>;
  /** Whether there are no such routines, or some return is protected, which no compiler does unless it is hardening. */
  readonly fileLooksHardened: boolean;
}

/** Whether this is a `ret` directly after another return, with no edge to it and nothing that refers to its address. */
function isUnreferencedSecondReturn(program: Program, instruction: Instruction): boolean {
  const { cfg } = program;
  const { address, next, form } = instruction;
  if (form.control !== 'return') return false;
  const hasIncomingEdge = cfg.isEntered(instruction) || cfg.directPredecessors(instruction).length > 0;
  // References include symbols, even local ones.
  const isReferenced =
    program.pinned.has(address) || program.references.within({ start: address, end: next }).length > 0;
  if (hasIncomingEdge || isReferenced) return false;
  const previous = cfg.covering(address - 1);
  return previous?.next === address && cfg.exitOf(previous) === 'return';
}

/**
 * Finds the `ret` instructions that nothing can reach. A file with a computed branch has none, as that may land
 * anywhere.
 */
function findUnreachableReturns(program: Program): Set<Instruction> {
  const deadCode = Array.from(program.deadCode, (address) => program.code.at(address));
  const candidates = deadCode.filter((instruction) => isUnreferencedSecondReturn(program, instruction));
  if (candidates.length === 0 || computedBranchSites(program.resolutions).length > 0) return new Set();
  // A number in the data may be a pointer although no relocation says so.
  const addressTaken = apparentPointerTargets(program);
  return new Set(candidates.filter(({ address }) => !addressTaken.has(address)));
}

export function findUnprotectedReturns(program: Program): UnprotectedReturns {
  const unreachable = findUnreachableReturns(program);
  const isUnprotectedRet = (instruction: Instruction): boolean =>
    instruction.form.control === 'return' && isUnprotected(program, instruction);
  const isReachableUnprotectedRet = (instruction: Instruction): boolean =>
    isUnprotectedRet(instruction) && !unreachable.has(instruction);
  // This includes LLVM's form: `pop %rcx; lfence; jmp *%rcx`.
  const isProtectedReturn = (instruction: Instruction): boolean =>
    program.cfg.exitOf(instruction) === 'return' && !isUnprotectedRet(instruction);

  const all = [...program.routines.values()];
  const routines = new Set(all.filter(({ code }) => code.some(isReachableUnprotectedRet)));
  const fileLooksHardened = routines.size === 0 || all.some(({ code }) => code.some(isProtectedReturn));
  return { unreachable, routines, fileLooksHardened };
}
