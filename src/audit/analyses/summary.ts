// A summary says what a routine does to unfenced values, as its callers see it.
//
// Summaries form a lattice. Each field states a possibility, so the join of two summaries is their union, and covers
// either routine. The bottom is a routine that uses nothing and never returns.
import { UNFENCED, type UnitSet } from '../../analysis/unit-sets.js';
import type { Routine } from '../../binary/program.js';

export interface Summary {
  /** The registers whose values on entry may reach a sink with no fence before it. */
  readonly neededArguments: UnitSet;
  /**
   * The registers that may hold an unfenced load when it returns. The set also has the `UNFENCED` bit, which stands
   * for no register, if it may return without having run any fence at all.
   */
  readonly unfencedResults: UnitSet;
  /**
   * The part of `unfencedResults` that every indirect call must allow for if the routine's address is taken. It
   * leaves out what returns by an unprotected jump through memory, since that jump is a finding already.
   */
  readonly resultsForIndirectCalls: UnitSet;
  readonly mayReturn: boolean;
  /** Whether it may end by jumping to unknown code, such as an import, which then returns in its place. */
  readonly exitsToUnknownCode: boolean;
  /** Whether it may do so before it has run any fence. */
  readonly exitsToUnknownCodeUnfenced: boolean;
  /** Whether it, or a routine that it ends by jumping to, has a `ret` with no fence to protect it. */
  readonly hasUnprotectedReturn: boolean;
}

/** The bottom of the lattice. */
export const NEVER_RETURNS: Summary = {
  neededArguments: 0n,
  unfencedResults: 0n,
  resultsForIndirectCalls: 0n,
  mayReturn: false,
  exitsToUnknownCode: false,
  exitsToUnknownCodeUnfenced: false,
  hasUnprotectedReturn: false,
};

/** Code that the audit cannot see. It is taken to be hardened, and its flags record that this is an assumption. */
export const UNKNOWN_CODE: Summary = {
  ...NEVER_RETURNS,
  mayReturn: true,
  exitsToUnknownCode: true,
  exitsToUnknownCodeUnfenced: true,
};

export function joinSummaries(a: Summary, b: Summary): Summary {
  return {
    neededArguments: a.neededArguments | b.neededArguments,
    unfencedResults: a.unfencedResults | b.unfencedResults,
    resultsForIndirectCalls: a.resultsForIndirectCalls | b.resultsForIndirectCalls,
    mayReturn: a.mayReturn || b.mayReturn,
    exitsToUnknownCode: a.exitsToUnknownCode || b.exitsToUnknownCode,
    exitsToUnknownCodeUnfenced: a.exitsToUnknownCodeUnfenced || b.exitsToUnknownCodeUnfenced,
    hasUnprotectedReturn: a.hasUnprotectedReturn || b.hasUnprotectedReturn,
  };
}

export function isSameSummary(a: Summary, b: Summary): boolean {
  return (Object.keys(a) as (keyof Summary)[]).every((field) => a[field] === b[field]);
}

/** Whether the set has any register, and not only the `UNFENCED` bit, which is its lowest. */
export function hasRegisters(units: UnitSet): boolean {
  return units > UNFENCED;
}

/** Whether the set has the `UNFENCED` bit: some path from the routine's entry has run no fence. */
export function hasFencelessPath(units: UnitSet): boolean {
  return (units & UNFENCED) !== 0n;
}

/** The summaries of one file's code. They only grow until call-summaries.ts has reached its fixed point. */
export interface SummaryTable {
  readonly byRoutine: Map<Routine, Summary>;
  /** What a branch through a pointer of unknown origin may do. It covers every routine whose address is taken. */
  anyPointer: Summary;
}
