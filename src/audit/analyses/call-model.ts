// Given the summaries of a file's routines, what does one call or tail call do, and does it count as a fence?
//
// The answer covers every function that the branch may go to. Code that is in no audited file is taken to be hardened,
// but a call of it is a fence only by assumption, and only in a caller that is hardened itself.
//
//     movq  (%rdi), %rbx
//     call  g                # a fence, if every path through g has one
//     movq  (%rbx), %rax     # then this is no gadget
//
// Each argument is checked on one side of a call. A routine that unknown code can enter has *untrusted* arguments: they
// are sources in it. Any other has *trusted* arguments: what it uses unfenced is a sink in each of its callers.
import type { UnitSet } from '../../analysis/unit-sets.js';
import { isDirect } from '../../binary/decode/form.js';
import { calleeOf, externalTarget } from '../../binary/lvi/calls.js';
import type { Instruction } from '../../binary/module/instruction.js';
import { hasWeakTarget, type Program, type Routine } from '../../binary/program.js';
import type { CallFence, CallPolicy } from '../results/results.js';
import { CallTargets } from './call-targets.js';
import {
  hasFencelessPath,
  joinSummaries,
  NEVER_RETURNS,
  UNKNOWN_CODE,
  type Summary,
  type SummaryTable,
} from './summary.js';
import { findUnprotectedReturns, type UnprotectedReturns } from './unprotected-returns.js';

export interface CallOptions {
  readonly calls?: CallPolicy;
  /** Whether callers outside the file are taken to pass no unfenced load, as when they fence after every load. */
  readonly trustArguments?: boolean;
  /** What is known of the functions that other audited objects define, by symbol. */
  readonly importedSummaries?: ReadonlyMap<string, Summary>;
}

/** The key in `importedSummaries` for whatever a pointer into those objects may lead to. No symbol has this name. */
export const ANY_POINTER = '\0';

export interface ClassifiedCall {
  /** Whether the values that were loaded before the call have been fenced when it returns. */
  readonly isFence: boolean;
  /** How the report counts it. It is `none` for a fence too, if the callee may load again after fencing. */
  readonly countsAs: CallFence;
  /** What the callee may do. */
  readonly callee: Summary;
}

export class CallModel {
  readonly targets: CallTargets;
  readonly unprotectedReturns: UnprotectedReturns;
  /** The routines that a pointer of unknown origin may lead to, and whose arguments are trusted. */
  readonly pointerTargetsTrustingArguments: readonly Routine[];

  constructor(
    private readonly program: Program,
    private readonly summaries: Readonly<SummaryTable>,
    private readonly options: CallOptions,
  ) {
    this.targets = new CallTargets(program);
    this.unprotectedReturns = findUnprotectedReturns(program);
    this.pointerTargetsTrustingArguments = [...program.routines.values()].filter(
      (routine) => (routine.exposed || routine.isAddressTaken) && !this.hasUntrustedArguments(routine),
    );
  }

  summaryOf(routine: Routine): Summary {
    return this.summaries.byRoutine.get(routine) ?? NEVER_RETURNS;
  }

  /** Whether the routine's arguments are sources in it. If not, its callers must fence what it uses. */
  hasUntrustedArguments(routine: Routine): boolean {
    return routine.exposed && !this.options.trustArguments;
  }

  /** The registers that a caller must have fenced before it branches to any one of these routines. */
  argumentsToFence(routines: readonly Routine[]): UnitSet {
    let units = 0n;
    for (const routine of routines)
      if (!this.hasUntrustedArguments(routine)) units |= this.summaryOf(routine).neededArguments;
    return units;
  }

  /** The registers that a caller must have fenced before it branches through a pointer to this file's code. */
  get argumentsToFenceForPointers(): UnitSet {
    return this.summaries.anyPointer.neededArguments;
  }

  /**
   * Lists the routines with trusted arguments that the branch may go to. `directTarget` is the routine that it goes to
   * by a direct edge, if it does.
   */
  calleesTrustingArguments(branch: Instruction, directTarget: Routine | undefined): readonly Routine[] {
    const callees =
      directTarget && !this.targets.isIfuncResolver(directTarget)
        ? [directTarget]
        : (this.targets.of(branch)?.routines ?? this.pointerTargetsTrustingArguments);
    return callees.filter((callee) => !this.hasUntrustedArguments(callee));
  }

  /**
   * Returns a summary of all that the branch may go to, whose needed arguments are only those that the caller must
   * fence. `directTarget` is the routine that it goes to by a direct edge, if it does.
   */
  summaryOfTarget(branch: Instruction, directTarget: Routine | undefined): Summary {
    return directTarget ? this.summaryOfDirectTarget(branch, directTarget) : this.summaryOfOtherTarget(branch);
  }

  private summaryOfDirectTarget(from: Instruction, target: Routine): Summary {
    // A linker can redirect a branch that names its target, but not control that falls through into it.
    const namesTarget = from.reference === target.entry;
    if (namesTarget && this.targets.isIfuncResolver(target)) return this.summaries.anyPointer;
    const own = this.summaryOf(target);
    const summary = this.hasUntrustedArguments(target) ? { ...own, neededArguments: 0n } : own;
    // Another file's definition may replace a weak one.
    return namesTarget && hasWeakTarget(this.program, from) ? joinSummaries(summary, UNKNOWN_CODE) : summary;
  }

  /** The summary for a branch to an imported symbol, or through a pointer. */
  private summaryOfOtherTarget(branch: Instruction): Summary {
    const { program } = this;
    // A linker sends a branch to an undefined weak function to address 0, where there is no code to need anything.
    if (isDirect(branch.form) && branch.reference === 0 && !program.image.isCode(0)) return UNKNOWN_CODE;
    const known = this.targets.of(branch);
    if (!known) return this.joinImported(this.summaries.anyPointer, [ANY_POINTER]);
    // Knowing the targets narrows only the arguments. A call through a pointer may still return whatever any may.
    const isImport = externalTarget(program, branch) !== undefined;
    const general = isImport ? UNKNOWN_CODE : this.summaries.anyPointer;
    return this.joinImported({ ...general, neededArguments: this.argumentsToFence(known.routines) }, known.symbols);
  }

  /** Widens a summary by what other audited objects are known to do under these symbols. */
  private joinImported(summary: Summary, symbols: readonly string[]): Summary {
    const imported = symbols.flatMap((name) => this.options.importedSummaries?.get(name) ?? []);
    return imported.reduce(joinSummaries, summary);
  }

  /** Decides whether a call in `caller` acts as a fence: by the callee's summary, unless --calls says otherwise. */
  classifyCall(call: Instruction, caller: Routine): ClassifiedCall {
    const callee = this.summaryOfTarget(call, calleeOf(this.program, call));
    if (this.options.calls === 'fence')
      return { isFence: true, countsAs: 'assumed', callee: { ...callee, unfencedResults: 0n } };
    if (this.options.calls === 'no-fence') return { isFence: false, countsAs: 'none', callee };

    // Code that protects its own returns was built on the promise that its callees do, and each such return has a
    // fence.
    const { fileLooksHardened, routines: withUnprotectedReturn } = this.unprotectedReturns;
    const mayAssumeFence = fileLooksHardened && !withUnprotectedReturn.has(caller);
    // A call is a fence only if every path through the callee has one: those in this file by proof, and those that
    // leave it by assumption or by a fence before they leave.
    const knownPathsFence = !callee.hasUnprotectedReturn && !hasFencelessPath(callee.unfencedResults);
    const unknownPathsFence = mayAssumeFence || !callee.exitsToUnknownCodeUnfenced;
    const isFence = knownPathsFence && unknownPathsFence;

    if (!isFence || callee.unfencedResults !== 0n) return { isFence, countsAs: 'none', callee };
    if (!callee.exitsToUnknownCode) return { isFence, countsAs: 'proved', callee };
    return { isFence, countsAs: mayAssumeFence ? 'assumed' : 'none', callee };
  }
}
