// For each routine of a file: which arguments does it use unfenced, which results does it leave unfenced, and does it
// always fence before it returns? A routine is the code that is reached from one entry, which is mostly one function.
//
//     g:  movq  (%rdi), %rax     # g uses the argument %rdi unfenced
//         popq  %rcx
//         lfence                 # a call of g fences whatever was loaded before it
//         movq  (%rax), %rax     # g leaves the result %rax unfenced
//         jmpq  *%rcx
//
// The summaries are the least fixed point over the call graph. Each starts as "never returns" and only grows, and
// callees are summarised before their callers. In the end each covers every path through its routine and its callees.
//
// A flow is a routine as the gadget analyses see it: numbered steps, each an effect of an instruction or an edge, in
// basic blocks. A unit is a part of a register that is tracked on its own, such as the low byte of %rax. A set of units
// may also have the bit `UNFENCED`, which says that some path from the entry has run no fence.
import { componentsOf } from '../../analysis/digraph.js';
import { sinksOf, UNFENCED, unfencedUnits, unitsNeededOnEntry, type UnitSet } from '../../analysis/unit-sets.js';
import { isIndirect } from '../../binary/decode/form.js';
import { UNTRUSTED_SET } from '../../binary/lvi/calls.js';
import type { MachineFlow } from '../../binary/lvi/flow.js';
import type { Instruction } from '../../binary/module/instruction.js';
import type { Program, Routine } from '../../binary/program.js';
import { append } from '../../support/maps.js';
import { CallModel, type CallOptions } from './call-model.js';
import { callsAndExitsOf } from './call-targets.js';
import { RoutineFlows } from './routine-flows.js';
import {
  hasFencelessPath,
  hasRegisters,
  isSameSummary,
  joinSummaries,
  NEVER_RETURNS,
  UNKNOWN_CODE,
  type Summary,
  type SummaryTable,
} from './summary.js';

export interface CallSummaries {
  /** The summaries, and what follows from them for each call. */
  readonly model: CallModel;
  readonly flows: RoutineFlows;
  /** The routines in which a load or an untrusted argument reaches a sink, along a path that the value travels. */
  readonly openRoutines: ReadonlySet<Routine>;
  /** The branches that may go to any instruction, and may take an unfenced value there. */
  readonly unboundedBranches: ReadonlySet<Instruction>;
}

/** It is called after each analysis of a routine, to show progress and to let signals be handled. */
type AfterRoutine = (routine: Routine) => Promise<void>;

type Graph = ReadonlyMap<Routine, readonly Routine[]>;

function reversed(graph: Graph): Graph {
  const sources = new Map<Routine, Routine[]>();
  for (const [source, targets] of graph) for (const target of targets) append(sources, target, source);
  return sources;
}

/**
 * What is unfenced once a tail callee has returned: its own results, and also all that was unfenced at the jump if it
 * may return without a fence.
 */
function afterTailCall(unfencedAtJump: UnitSet, calleeResults: UnitSet): UnitSet {
  return hasFencelessPath(calleeResults) ? (calleeResults & ~UNFENCED) | unfencedAtJump : calleeResults;
}

/** The summary of the paths that end by returning at `exit`, with these units unfenced. */
function summaryOfReturn({ form }: Instruction, unfenced: UnitSet): Summary {
  // Code that resumes a saved context ends with `jmp *8(%rsp)` or the like, which is a finding of its own.
  const isUnprotectedJump = form.control === 'indirect-jump' && form.loadsAndBranches;
  const resultsForIndirectCalls = isUnprotectedJump ? 0n : unfenced;
  return { ...NEVER_RETURNS, mayReturn: true, unfencedResults: unfenced, resultsForIndirectCalls };
}

/** The summary of the paths that end by jumping to `callee`, with these units unfenced. */
function summaryOfTailCall(callee: Summary, unfenced: UnitSet): Summary {
  return {
    ...callee,
    // The jump is a sink for the callee's arguments, so they have been traced back to this routine's already.
    neededArguments: 0n,
    unfencedResults: afterTailCall(unfenced, callee.unfencedResults),
    resultsForIndirectCalls: afterTailCall(unfenced, callee.resultsForIndirectCalls),
    exitsToUnknownCodeUnfenced: callee.exitsToUnknownCodeUnfenced && hasFencelessPath(unfenced),
  };
}

class Summariser {
  private readonly summaries: SummaryTable = { byRoutine: new Map(), anyPointer: UNKNOWN_CODE };
  private readonly model: CallModel;
  private readonly flows: RoutineFlows;
  private readonly openRoutines = new Set<Routine>();
  private readonly unboundedBranches = new Set<Instruction>();

  constructor(
    private readonly program: Program,
    options: CallOptions,
    private readonly afterRoutine: AfterRoutine,
  ) {
    this.model = new CallModel(program, this.summaries, options);
    this.flows = new RoutineFlows(program, this.model);
  }

  async run(): Promise<CallSummaries> {
    const { summaries, model, flows, openRoutines, unboundedBranches } = this;
    const routines = [...this.program.routines.values()];
    const dependencies: Graph = new Map(routines.map((routine) => [routine, this.dependenciesOf(routine)]));
    const dependants = reversed(dependencies);
    const calleesFirst = componentsOf(routines, (routine) => dependencies.get(routine)!);

    // Any routine may branch through a pointer, so all are analysed again whenever the summary of such a branch grows.
    let previous: Summary;
    do {
      previous = summaries.anyPointer;
      for (const component of calleesFirst) await this.solveComponent(component, dependants);
      summaries.anyPointer = this.summariseAnyPointer();
    } while (!isSameSummary(previous, summaries.anyPointer));

    for (const routine of routines) {
      const usesArguments = model.summaryOf(routine).neededArguments !== 0n;
      if (usesArguments && model.hasUntrustedArguments(routine)) openRoutines.add(routine);
    }
    return { model, flows, openRoutines, unboundedBranches };
  }

  /**
   * Lists the routines whose summaries this one's is made from: its direct callees, and those with trusted arguments
   * that it is seen to reach through a pointer.
   */
  private dependenciesOf(routine: Routine): Routine[] {
    const { callees } = routine;
    const { model } = this;
    if (model.pointerTargetsTrustingArguments.length === 0) return [...callees];
    const indirectCallees = callsAndExitsOf(this.program, routine)
      .flatMap((branch) => model.targets.of(branch)?.routines ?? [])
      .filter((callee) => !model.hasUntrustedArguments(callee));
    return [...new Set([...callees, ...indirectCallees])];
  }

  /** Analyses a set of mutually recursive routines until none of their summaries grows any more. */
  private async solveComponent(component: readonly Routine[], dependants: Graph): Promise<void> {
    const members = new Set(component);
    // Iterating over a set also visits what is added to it meanwhile.
    const worklist = new Set(component);
    for (const routine of worklist) {
      worklist.delete(routine);
      const hasGrown = this.analyse(routine);
      if (hasGrown) {
        for (const dependant of dependants.get(routine) ?? []) if (members.has(dependant)) worklist.add(dependant);
      }
      await this.afterRoutine(routine);
    }
  }

  /**
   * Summarises a branch through a pointer of unknown origin. It goes to unknown code, or to any routine here whose
   * address is taken, so it has the needed arguments and the unfenced results of all of those.
   */
  private summariseAnyPointer(): Summary {
    const { model, summaries } = this;
    let results = 0n;
    // An unprotected return is a finding already, so its results are not reported again at every indirect call.
    if (model.unprotectedReturns.fileLooksHardened) {
      for (const [routine, summary] of summaries.byRoutine)
        if (routine.isAddressTaken && !summary.hasUnprotectedReturn)
          results |= summary.resultsForIndirectCalls & ~UNFENCED;
    }
    return joinSummaries(summaries.anyPointer, {
      ...NEVER_RETURNS,
      neededArguments: model.argumentsToFence(model.pointerTargetsTrustingArguments),
      unfencedResults: results,
      resultsForIndirectCalls: results,
    });
  }

  /** Analyses one routine with the summaries as they stand, and returns whether its own summary has grown. */
  private analyse(routine: Routine): boolean {
    const flow = this.flows.of(routine);
    // The `UNFENCED` bit is set on entry and only a fence clears it, so it marks the paths that have had none.
    const unfencedBefore = unfencedUnits(flow, UNFENCED);
    this.recordFindings(routine, flow, unfencedBefore);
    const previous = this.model.summaryOf(routine);
    const summary = joinSummaries(previous, this.summarise(routine, flow, unfencedBefore));
    this.summaries.byRoutine.set(routine, summary);
    return !isSameSummary(previous, summary);
  }

  /** Notes whether an unfenced value reaches a sink in the routine, or a branch that may go to any instruction. */
  private recordFindings(routine: Routine, flow: MachineFlow, unfencedBefore: readonly UnitSet[]): void {
    for (const [step, instruction] of flow.instructions.entries()) {
      const unfenced = unfencedBefore[step];
      if (unfenced === 0n) continue;
      if (hasRegisters(unfenced) && unfenced & sinksOf(flow.effects[step])) this.openRoutines.add(routine);
      const isIndirectBranch = flow.roles[step] === 'start' && isIndirect(instruction.form);
      if (isIndirectBranch && this.program.resolutions.get(instruction)!.goesAnywhere)
        this.unboundedBranches.add(instruction);
    }
  }

  /** Joins what the routine needs on entry with what holds at each of its exits. */
  private summarise(routine: Routine, flow: MachineFlow, unfencedBefore: readonly UnitSet[]): Summary {
    const { model } = this;
    let summary: Summary = {
      ...NEVER_RETURNS,
      neededArguments: unitsNeededOnEntry(flow) & UNTRUSTED_SET,
      hasUnprotectedReturn: model.unprotectedReturns.routines.has(routine),
    };
    for (const [step, target] of flow.exitTargets)
      summary = joinSummaries(summary, this.summariseExit(flow.instructions[step], target, unfencedBefore[step]));

    // A retpoline has no exit of its own. It calls a label in the same function, and leaves from there:
    //
    //         call  2f
    //     1:  pause
    //         jmp   1b
    //     2:  movq  %rax, (%rsp)
    //         ret
    if (flow.exitTargets.size === 0) {
      for (const callee of routine.callees)
        if (callee.fn === routine.fn)
          summary = joinSummaries(summary, { ...model.summaryOf(callee), neededArguments: 0n });
    }
    const hasUndecodableBytes = routine.code.some(({ form }) => form.control === 'invalid');
    return hasUndecodableBytes ? joinSummaries(summary, UNKNOWN_CODE) : summary;
  }

  /**
   * Summarises the paths that leave a routine at `exit`, with these units unfenced. `directTarget` is the routine that
   * control jumps or falls into. Without one, the exit is a return, a tail call, or an indirect jump that may be
   * either.
   */
  private summariseExit(exit: Instruction, directTarget: Routine | undefined, unfenced: UnitSet): Summary {
    const kind = directTarget ? undefined : this.program.cfg.exitOf(exit);
    if (kind === 'return') return summaryOfReturn(exit, unfenced);
    const asTailCall = summaryOfTailCall(this.model.summaryOfTarget(exit, directTarget), unfenced);
    return kind === 'either' ? joinSummaries(summaryOfReturn(exit, unfenced), asTailCall) : asTailCall;
  }
}

export function summariseCalls(
  program: Program,
  options: CallOptions,
  afterRoutine: AfterRoutine,
): Promise<CallSummaries> {
  return new Summariser(program, options, afterRoutine).run();
}
