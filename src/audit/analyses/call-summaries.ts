// What each call does for the audit, from a summary of its callee: whether it comes back, whether it is a fence,
// which arguments it uses unfenced, and which results it leaves so.
import { componentsOf } from '../../analysis/digraph.js';
import {
  UNFENCED,
  unfencedUnits,
  unitsIn,
  unitsNeededOnEntry,
  sinksOf,
  type UnitSet,
} from '../../analysis/unit-sets.js';
import { isCall, isDirect, isIndirect } from '../../binary/decode/form.js';
import { calleeOf, CallEffects, externalTarget, UNTRUSTED_SET } from '../../binary/lvi/calls.js';
import { machineFlow, type MachineFlow } from '../../binary/lvi/flow.js';
import type { Instruction } from '../../binary/module/instruction.js';
import {
  formOf,
  hasWeakTarget,
  isFunctionCall,
  isUnprotected,
  type Program,
  type Routine,
} from '../../binary/program.js';
import { loadsInto, NO_EFFECT, type Effect, type SinkUse } from '../../x86/effect.js';
import { findDeadReturns } from './dead-returns.js';
import { PointeeFinder } from './call-targets.js';
import type { CallFence, CallPolicy } from '../results/results.js';

export interface Summary {
  /** The arguments that reach a sink unfenced. */
  readonly needs: UnitSet;
  /** What it may return unfenced. With `UNFENCED`, it may return without any fence at all. */
  readonly results: UnitSet;
  /** Those of them that no unprotected jump accounts for. Every call through a pointer is taken to give these. */
  readonly lateResults: UnitSet;
  readonly returns: boolean;
  /** Whether it may end in code that is not known, and whether it may do so before any fence. */
  readonly endsElsewhere: boolean;
  readonly endsElsewhereUnfenced: boolean;
  readonly hasBareReturn: boolean;
}

export interface CallOptions {
  readonly calls?: CallPolicy;
  /** Take registers on entry to hold no unfenced load, as they do when every caller fences after each load. */
  readonly trustArguments?: boolean;
  /** What is known of the functions that other audited objects define. */
  readonly elsewhere?: ReadonlyMap<string, Summary>;
}

/** The key under which `elsewhere` has what a pointer to any of them may lead to. No symbol has this name. */
export const ANY_POINTER = '\0';

const NEVER_BACK: Summary = {
  needs: 0n,
  results: 0n,
  lateResults: 0n,
  returns: false,
  endsElsewhere: false,
  endsElsewhereUnfenced: false,
  hasBareReturn: false,
};
const UNKNOWN: Summary = { ...NEVER_BACK, returns: true, endsElsewhere: true, endsElsewhereUnfenced: true };

function join(a: Summary, b: Summary): Summary {
  return {
    needs: a.needs | b.needs,
    results: a.results | b.results,
    lateResults: a.lateResults | b.lateResults,
    returns: a.returns || b.returns,
    endsElsewhere: a.endsElsewhere || b.endsElsewhere,
    endsElsewhereUnfenced: a.endsElsewhereUnfenced || b.endsElsewhereUnfenced,
    hasBareReturn: a.hasBareReturn || b.hasBareReturn,
  };
}

const isSame = (a: Summary, b: Summary): boolean =>
  (Object.keys(a) as (keyof Summary)[]).every((key) => a[key] === b[key]);

const passesControl = ({ cfg }: Program, instruction: Instruction): boolean =>
  cfg.exitOf(instruction) !== undefined || isCall(instruction.form);

export class Calls {
  private readonly summaries = new Map<Routine, Summary>();
  /** The routines in which a load reaches a sink. */
  private readonly open = new Set<Routine>();
  private readonly bare: Set<Routine>;
  private readonly transfers: CallEffects;
  private readonly sinks = new Map<UnitSet, SinkUse>();
  private readonly loads = new Map<UnitSet, Effect>();
  private readonly fileLooksHardened: boolean;
  /** A call through a pointer can go to any routine whose address is taken. */
  private throughPointer = UNKNOWN;
  /** Those of them, and of the exported ones, that leave their arguments for the caller to fence. */
  private readonly trusting: Routine[];
  private readonly pointees: PointeeFinder;
  /** The branches that may go to any instruction, and may take something unfenced there. */
  readonly unbounded = new Set<Instruction>();
  readonly deadReturns: ReadonlySet<Instruction>;

  constructor(
    private readonly program: Program,
    private readonly options: CallOptions,
  ) {
    this.transfers = new CallEffects(program);
    const routines = [...program.routines.values()];
    this.pointees = new PointeeFinder(program);
    this.trusting = routines.filter((each) => (each.exposed || each.isAddressTaken) && !this.hasArguments(each));
    const isBare = (instruction: Instruction): boolean =>
      instruction.form.control === 'return' && isUnprotected(program, instruction);
    this.deadReturns = findDeadReturns(program);
    this.bare = new Set(
      routines.filter(({ code }) => code.some((each) => isBare(each) && !this.deadReturns.has(each))),
    );
    this.fileLooksHardened =
      this.bare.size === 0 ||
      routines.some(({ code }) => code.some((each) => program.cfg.exitOf(each) === 'return' && !isBare(each)));
  }

  /** For each routine, those whose summaries it needs: its callees, and those that its pointers are seen to lead to. */
  private dependencies(): Map<Routine, Routine[]> {
    const pointedTo = (instruction: Instruction): readonly Routine[] =>
      passesControl(this.program, instruction) ? (this.pointees.of(instruction)?.routines ?? []) : [];
    return new Map(
      Array.from(this.program.routines.values(), (routine) => {
        const pointees = this.trusting.length > 0 ? routine.code.flatMap(pointedTo) : [];
        return [routine, [...new Set([...routine.callees, ...pointees.filter((each) => !this.hasArguments(each))])]];
      }),
    );
  }

  /** `pause` is called after each routine. */
  async summarise(pause: (routine: Routine) => Promise<void>): Promise<void> {
    const dependencies = this.dependencies();
    const users = new Map<Routine, Routine[]>();
    for (const [user, used] of dependencies)
      for (const each of used) (users.get(each) ?? users.set(each, []).get(each)!).push(user);
    const groups = componentsOf([...dependencies.keys()], (routine) => dependencies.get(routine)!);
    for (let before: Summary | undefined; !before || !isSame(before, this.throughPointer);) {
      before = this.throughPointer;
      for (const group of groups) {
        const members = new Set(group);
        const stale = new Set(group);
        for (const routine of stale) {
          stale.delete(routine);
          if (this.update(routine)) for (const user of users.get(routine) ?? []) if (members.has(user)) stale.add(user);
          await pause(routine);
        }
      }
      // A bare return is a finding of its own, so only the routines that look hardened need to show here.
      for (const [{ isAddressTaken }, { hasBareReturn, lateResults }] of this.summaries) {
        if (!isAddressTaken || hasBareReturn || !this.fileLooksHardened) continue;
        const results = lateResults & ~UNFENCED;
        this.throughPointer = join(this.throughPointer, { ...NEVER_BACK, results, lateResults: results });
      }
      this.throughPointer = { ...this.throughPointer, needs: this.needsOf(this.trusting) };
    }
  }

  summaryOf(routine: Routine): Summary {
    return this.summaries.get(routine) ?? NEVER_BACK;
  }

  /** Whether the routine's arguments are sources. If not, its callers answer for what they pass. */
  hasArguments(routine: Routine): boolean {
    return routine.exposed && !this.options.trustArguments;
  }

  isOpen(routine: Routine): boolean {
    return this.open.has(routine) || (this.hasArguments(routine) && this.summaryOf(routine).needs !== 0n);
  }

  private needsOf(routines: readonly Routine[]): UnitSet {
    return routines.reduce((needs, each) => needs | (this.hasArguments(each) ? 0n : this.summaryOf(each).needs), 0n);
  }

  /** The symbols that this file's branches are seen to go to. */
  branchedTo(): string[] {
    const branches = [...this.program.routines.values()].flatMap(({ code }) =>
      code.filter((each) => passesControl(this.program, each)),
    );
    return branches.flatMap((branch) => this.pointees.of(branch)?.names ?? []);
  }

  /** What must be fenced before a branch through a pointer that may come from this file. */
  get pointerSummary(): Summary {
    return { ...NEVER_BACK, needs: this.throughPointer.needs };
  }

  /** The routines that the instruction may pass unfenced registers to, which they do not fence themselves. */
  trustingCallees(instruction: Instruction, routine: Routine | undefined): readonly Routine[] {
    const callees =
      routine && !this.pointees.isResolver(routine)
        ? [routine]
        : (this.pointees.of(instruction)?.routines ?? this.trusting);
    return callees.filter((each) => !this.hasArguments(each));
  }

  /** Of wherever this instruction passes control to. */
  private targetOf(instruction: Instruction, routine: Routine | undefined): Summary {
    const { program } = this;
    if (routine && this.pointees.isResolver(routine) && instruction.reference === routine.entry)
      return this.throughPointer;
    if (routine) {
      const own = this.summaryOf(routine);
      const seen = this.hasArguments(routine) ? { ...own, needs: 0n } : own;
      return instruction.reference === routine.entry && hasWeakTarget(program, instruction)
        ? join(seen, UNKNOWN)
        : seen;
    }
    // A link sends a branch to a weak function that is absent to address 0, where there is no code to need anything.
    if (isDirect(instruction.form) && instruction.reference === 0 && !program.image.isCode(0)) return UNKNOWN;
    const known = this.pointees.of(instruction);
    const own = known && externalTarget(program, instruction) !== undefined ? UNKNOWN : this.throughPointer;
    const others = (known?.names ?? [ANY_POINTER]).flatMap((name) => this.options.elsewhere?.get(name) ?? []);
    return others.reduce(join, known ? { ...own, needs: this.needsOf(known.routines) } : own);
  }

  groundOf(call: Instruction, caller: Routine): { ground: CallFence; fence: boolean; target: Summary } {
    const { calls: policy = 'auto' } = this.options;
    const target = this.targetOf(call, calleeOf(this.program, call));
    if (policy === 'fence') return { ground: 'assumed', fence: true, target: { ...target, results: 0n } };
    if (policy === 'no-fence') return { ground: 'none', fence: false, target };
    // Code built to harden its own returns is built on the promise that its callees do.
    const assumes = this.fileLooksHardened && !this.bare.has(caller);
    const fence = !target.hasBareReturn && !(target.results & UNFENCED) && (assumes || !target.endsElsewhereUnfenced);
    const counts = fence && target.results === 0n && (assumes || !target.endsElsewhere);
    return { ground: !counts ? 'none' : target.endsElsewhere ? 'assumed' : 'proved', fence, target };
  }

  private passed(instruction: Instruction, { needs }: Summary): SinkUse | undefined {
    if (needs === 0n) return this.transfers.thunkSink(instruction);
    if (!this.sinks.has(needs)) this.sinks.set(needs, { kind: 'address', units: unitsIn(needs) });
    return this.sinks.get(needs);
  }

  private loading(units: UnitSet): Effect {
    if (!this.loads.has(units)) this.loads.set(units, loadsInto(unitsIn(units)));
    return this.loads.get(units)!;
  }

  flowOf(routine: Routine, withArguments: boolean): MachineFlow {
    const { program, transfers } = this;
    return machineFlow(program, routine, {
      arguments: withArguments ? this.loading(UNTRUSTED_SET) : NO_EFFECT,
      effectsOf: (instruction) => {
        if (!isFunctionCall(program, instruction)) return formOf(program, instruction).effect;
        const { fence, target } = this.groundOf(instruction, routine);
        const call = transfers.call(instruction, this.passed(instruction, target), fence);
        return target.results > UNFENCED ? [call, this.loading(target.results)] : call;
      },
      exitEffect: (instruction, target) =>
        transfers.exit(instruction, this.passed(instruction, this.targetOf(instruction, target))),
      fallsThrough: (instruction) =>
        !isFunctionCall(program, instruction) || this.targetOf(instruction, calleeOf(program, instruction)).returns,
    });
  }

  /** `unfenced` is what is so as control leaves. */
  private wayOut(instruction: Instruction, target: Routine | undefined, unfenced: UnitSet): Summary {
    const exit = this.program.cfg.exitOf(instruction);
    const isReturn = !target && (exit === 'return' || exit === 'either');
    // A jump through a slot of the stack, as resume code ends with, is a finding of its own.
    const isFinding = instruction.form.control === 'indirect-jump' && instruction.form.loadsAndBranches;
    const lateResults = isFinding ? 0n : unfenced;
    const back = isReturn ? { ...NEVER_BACK, returns: true, results: unfenced, lateResults } : NEVER_BACK;
    if (isReturn && exit === 'return') return back;
    const next = this.targetOf(instruction, target);
    const passesThrough = next.results & UNFENCED ? unfenced : 0n;
    const endsElsewhereUnfenced = next.endsElsewhereUnfenced && (unfenced & UNFENCED) !== 0n;
    return join(back, {
      ...next,
      needs: 0n,
      results: (next.results & ~UNFENCED) | passesThrough,
      lateResults: (next.lateResults & ~UNFENCED) | (next.lateResults & UNFENCED ? unfenced : 0n),
      endsElsewhereUnfenced,
    });
  }

  /** Returns whether the routine's summary grew. */
  private update(routine: Routine): boolean {
    const flow = this.flowOf(routine, false);
    const unfenced = unfencedUnits(flow, UNFENCED);
    const isOpen = flow.effects.some((effect, step) => unfenced[step] > UNFENCED && unfenced[step] & sinksOf(effect));
    if (isOpen) this.open.add(routine);
    for (const [step, instruction] of flow.instructions.entries()) {
      const isBranch = flow.roles[step] === 'start' && isIndirect(instruction.form);
      if (isBranch && unfenced[step] !== 0n && this.program.resolutions.get(instruction)!.goesAnywhere)
        this.unbounded.add(instruction);
    }
    const before = this.summaryOf(routine);
    const needs = unitsNeededOnEntry(flow) & UNTRUSTED_SET;
    let summary = join(before, { ...NEVER_BACK, needs, hasBareReturn: this.bare.has(routine) });
    for (const [step, target] of flow.exitTargets)
      summary = join(summary, this.wayOut(flow.instructions[step], target, unfenced[step]));
    if (flow.exitTargets.size === 0) {
      // A retpoline leaves from a label that it calls, never to come back to itself.
      for (const callee of routine.callees) {
        if (callee.fn === routine.fn) summary = join(summary, { ...this.summaryOf(callee), needs: 0n });
      }
    }
    if (routine.code.some(({ form }) => form.control === 'invalid')) summary = join(summary, UNKNOWN);
    this.summaries.set(routine, summary);
    return !isSame(before, summary);
  }
}
