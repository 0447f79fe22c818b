// Turns a routine into the flow that the gadget checker reads, with each callee's summary standing in for its code.
//
// A call becomes up to two steps, and a tail call or a return becomes an exit step:
//
//     call  g                # 1. a sink for the arguments that g uses unfenced, and then a fence if g is one
//                            # 2. a load of the registers that g returns unfenced
//     jmp   h                # a sink for the arguments that h uses unfenced
import { unitsIn, type UnitSet } from '../../analysis/unit-sets.js';
import { calleeOf, CallEffects, UNTRUSTED_SET } from '../../binary/lvi/calls.js';
import { machineFlow, type MachineFlow } from '../../binary/lvi/flow.js';
import type { Instruction } from '../../binary/module/instruction.js';
import { formOf, isFunctionCall, type Program, type Routine } from '../../binary/program.js';
import { getOrAdd } from '../../support/maps.js';
import { loadsInto, NO_EFFECT, type Effect, type SinkUse } from '../../x86/effect.js';
import type { CallModel } from './call-model.js';
import { hasRegisters, type Summary } from './summary.js';

export class RoutineFlows {
  private readonly callEffects: CallEffects;
  /** Equal sinks and effects share one object, since the checker caches its work on each by identity. */
  private readonly sinks = new Map<UnitSet, SinkUse>();
  private readonly loads = new Map<UnitSet, Effect>();

  constructor(
    private readonly program: Program,
    private readonly model: CallModel,
  ) {
    this.callEffects = new CallEffects(program);
  }

  /** Returns the routine's flow, in which only loads are sources. */
  of(routine: Routine): MachineFlow {
    return this.build(routine, NO_EFFECT);
  }

  /** Returns the routine's flow, in which its arguments are sources too if they are untrusted. */
  withArguments(routine: Routine): MachineFlow {
    return this.build(routine, this.model.hasUntrustedArguments(routine) ? this.loadOf(UNTRUSTED_SET) : NO_EFFECT);
  }

  private build(routine: Routine, onEntry: Effect): MachineFlow {
    const { program, model } = this;
    return machineFlow(program, routine, {
      arguments: onEntry,
      effectsOf: (instruction) =>
        isFunctionCall(program, instruction)
          ? this.effectsOfCall(instruction, routine)
          : formOf(program, instruction).effect,
      exitEffect: (exit, target) =>
        this.callEffects.exit(exit, this.argumentSink(exit, model.summaryOfTarget(exit, target))),
      fallsThrough: (instruction) =>
        !isFunctionCall(program, instruction) ||
        model.summaryOfTarget(instruction, calleeOf(program, instruction)).mayReturn,
    });
  }

  private effectsOfCall(call: Instruction, caller: Routine): Effect | Effect[] {
    const { isFence, callee } = this.model.classifyCall(call, caller);
    const effect = this.callEffects.call(call, this.argumentSink(call, callee), isFence);
    return hasRegisters(callee.unfencedResults) ? [effect, this.loadOf(callee.unfencedResults)] : effect;
  }

  /**
   * The sink that stands for the callee's unfenced use of its arguments. If it is known to use none, it may still be a
   * thunk in another file, such as `__x86_indirect_thunk_rax`, which branches to the register in its name.
   */
  private argumentSink(branch: Instruction, { neededArguments }: Summary): SinkUse | undefined {
    if (neededArguments === 0n) return this.callEffects.thunkSink(branch);
    return getOrAdd(this.sinks, neededArguments, () => ({ kind: 'address', units: unitsIn(neededArguments) }));
  }

  /** The effect of loading a value into each of these registers. */
  private loadOf(units: UnitSet): Effect {
    return getOrAdd(this.loads, units, () => loadsInto(unitsIn(units)));
  }
}
