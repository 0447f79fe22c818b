// When a call passes an unfenced value, which instruction in the callee, or in its own callees, is the real sink?
//
// A summary says only that some sink exists. This finds one, so that a report can show it in place of the call. It
// changes no verdict: where none is found, the call itself is reported.
//
//     f:  movq  (%rsi), %rdi     # the source
//         call  g                # the sink in f's flow
//     g:  movq  (%rdi), %rax     # the real sink
//
// A flow is a routine as the gadget analyses see it: numbered steps, each an effect of an instruction or an edge, in
// basic blocks. A unit is a part of a register that is tracked on its own, such as the low byte of %rax.
import type { Gadget } from '../../analysis/findings.js';
import { ARGUMENTS_STEP } from '../../analysis/flow.js';
import { setOf, sinksOf, unfencedUnits, unitsIn, type UnitSet } from '../../analysis/unit-sets.js';
import { calleeOf } from '../../binary/lvi/calls.js';
import type { MachineFlow } from '../../binary/lvi/flow.js';
import { machineSites } from '../../binary/lvi/sites.js';
import { isFunctionCall, type Program, type Routine } from '../../binary/program.js';
import type { Unit } from '../../x86/effect.js';
import type { CallSummaries } from './call-summaries.js';

export interface CalleeSink {
  readonly sink: Gadget['sink'];
  /** The routine that has the sink. */
  readonly routine: Routine;
}

export class CalleeSinks {
  /** By a routine's entry address and one of its arguments. */
  private readonly cache = new Map<string, CalleeSink | undefined>();

  constructor(
    private readonly program: Program,
    private readonly calls: CallSummaries,
  ) {}

  /** If this step of the flow passes control to another routine, finds a sink there for one of the `unfenced` units. */
  behind(flow: MachineFlow, step: number, unfenced: UnitSet): CalleeSink | undefined {
    const { model } = this.calls;
    for (const callee of this.calleesAt(flow, step)) {
      const used = unfenced & model.summaryOf(callee).neededArguments;
      if (used !== 0n) return this.sinkOfArgument(callee, unitsIn(used)[0]);
    }
    return undefined;
  }

  /** The routines with trusted arguments that the step may go to. There are none unless it is a call or an exit. */
  private calleesAt(flow: MachineFlow, step: number): readonly Routine[] {
    const { model } = this.calls;
    const instruction = flow.instructions[step];
    if (flow.roles[step] === 'exit') return model.calleesTrustingArguments(instruction, flow.exitTargets.get(step));
    const isCall = step !== ARGUMENTS_STEP && isFunctionCall(this.program, instruction);
    return isCall ? model.calleesTrustingArguments(instruction, calleeOf(this.program, instruction)) : [];
  }

  private sinkOfArgument(routine: Routine, argument: Unit): CalleeSink | undefined {
    const key = `${routine.entry} ${argument}`;
    if (!this.cache.has(key)) {
      // The empty entry ends the search if the routine is recursive.
      this.cache.set(key, undefined);
      this.cache.set(key, this.search(routine, argument));
    }
    return this.cache.get(key);
  }

  /**
   * Finds the earliest step of the routine at which one argument reaches a sink unfenced. If that is a call, the search
   * goes on in the callee.
   */
  private search(routine: Routine, argument: Unit): CalleeSink | undefined {
    const flow = this.calls.flows.of(routine);
    // What the routine loads itself makes gadgets of its own, which are not the caller's.
    const followsLoads = false;
    const unfencedBefore = unfencedUnits(flow, setOf([argument]), followsLoads);
    const step = flow.effects.findIndex((effect, index) => unfencedBefore[index] & sinksOf(effect));
    if (step < 0) return undefined;
    const unfenced = unfencedBefore[step];
    const deeper = this.behind(flow, step, unfenced);
    if (deeper) return deeper;
    const { kind } = flow.effects[step].sinks.find(({ units }) => unfenced & setOf(units))!;
    const site = machineSites(this.program, routine, flow)(step);
    return { sink: { kind, ...site, function: routine.name }, routine };
  }
}
