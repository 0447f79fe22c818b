// The findings in one file's functions, apart from those that a baseline accepts.
import { findOpenSinks, type OpenSink } from '../analysis/checker.js';
import { DEFAULT_SOURCES_PER_SINK, describeOpenSinks, type Gadget, type OpenGadgets } from '../analysis/findings.js';
import { ARGUMENTS_STEP } from '../analysis/flow.js';
import { setOf, sinksOf, unfencedUnits, unitsIn, type UnitSet } from '../analysis/unit-sets.js';
import { calleeOf } from '../binary/lvi/calls.js';
import type { MachineFlow } from '../binary/lvi/flow.js';
import { machineSites } from '../binary/lvi/sites.js';
import type { BinaryFunction } from '../binary/module/functions.js';
import type { Instruction } from '../binary/module/instruction.js';
import { isFunctionCall, isUnprotected, type Program, type Routine } from '../binary/program.js';
import type { CheckOptions } from '../pass/check.js';
import { listSources, type Finding } from './results/baseline.js';
import type { Calls } from './analyses/call-summaries.js';
import { mapSorted, shortHash, type Ledger, type Sorted } from './results/triage.js';
import type { FlaggedSite, HostUseKind, UnprotectedKind } from './results/results.js';

type Use = Gadget['sink'];

const NOTHING_OPEN: OpenGadgets = { openSinks: 0, openGadgets: 0, gadgets: [] };

function unprotectedKind({ form: { control } }: Instruction): UnprotectedKind {
  return control === 'return' ? 'return' : control === 'next' ? 'repeated-compare' : 'memory-indirect-branch';
}

export class Findings {
  /** Instructions that several routines hold are reported for the first. */
  private readonly reported = new Set<string>();
  private readonly uses = new Map<string, { use: Use; routine: Routine } | undefined>();
  private readonly hashes = new Map<Routine, string>();

  constructor(
    private readonly program: Program,
    private readonly calls: Calls,
    private readonly ledger: Ledger,
    private readonly options: CheckOptions,
  ) {}

  /** A name that another link would give it too. */
  stableName(routine: Routine): string {
    if (routine.fn.isNamed) return routine.name;
    if (!this.hashes.has(routine)) {
      const mnemonics = routine.code.flatMap(({ form }) => (form.isPadding ? [] : [form.mnemonic])).join();
      this.hashes.set(routine, `#${shortHash(mnemonics)}`);
    }
    return this.hashes.get(routine)!;
  }

  private isFirstReport(instruction: Instruction, what: () => string): boolean {
    if (!this.program.shared.has(instruction)) return true;
    const key = `${instruction.address} ${what()}`;
    return !this.reported.has(key) && this.reported.add(key).size > 0;
  }

  /** Where the code that this step passes control to first uses one of these arguments. */
  private useAfter(flow: MachineFlow, step: number, passed: UnitSet): ReturnType<Findings['useIn']> {
    const instruction = flow.instructions[step];
    const isExit = flow.roles[step] === 'exit';
    if (!isExit && (step === ARGUMENTS_STEP || !isFunctionCall(this.program, instruction))) return undefined;
    const callees = this.calls.trustingCallees(
      instruction,
      isExit ? flow.exitTargets.get(step) : calleeOf(this.program, instruction),
    );
    return this.useIn(
      callees.find((callee) => passed & this.calls.summaryOf(callee).needs),
      passed,
    );
  }

  /** Where a callee, or one of its own, first uses one of these arguments. */
  private useIn(routine: Routine | undefined, passed: UnitSet): { use: Use; routine: Routine } | undefined {
    const [unit] = routine ? unitsIn(passed & this.calls.summaryOf(routine).needs) : [];
    if (!routine || unit === undefined) return undefined;
    const key = `${routine.entry} ${unit}`;
    if (this.uses.has(key)) return this.uses.get(key);
    this.uses.set(key, undefined);
    const flow = this.calls.flowOf(routine, false);
    const unfenced = unfencedUnits(flow, setOf([unit]), false);
    const step = flow.effects.findIndex((effect, each) => unfenced[each] & sinksOf(effect));
    if (step < 0) return undefined;
    const { kind } = flow.effects[step].sinks.find(({ units }) => unfenced[step] & setOf(units))!;
    const here = (): Use => ({ kind, ...machineSites(this.program, routine, flow)(step), function: routine.name });
    const found = this.useAfter(flow, step, unfenced[step]) ?? { use: here(), routine };
    this.uses.set(key, found);
    return found;
  }

  private nameSink(routine: Routine, flow: MachineFlow, sink: OpenSink): Finding {
    const shape = (step: number): string =>
      step === ARGUMENTS_STEP ? 'arguments' : this.program.names.shapeOf(flow.instructions[step]);
    const sources = listSources(sink.sources().map(shape));
    return { function: this.stableName(routine), kind: sink.kind, instruction: shape(sink.step), sources };
  }

  /** What passes to another function is always followed by value, since no path is whole in either. */
  private openSinksIn(flow: MachineFlow): OpenSink[] {
    const byValue = findOpenSinks(flow, 'value');
    if (this.options.paths !== 'all') return byValue;
    const passesOn = ({ step }: OpenSink): boolean =>
      flow.roles[step] === 'exit' || isFunctionCall(this.program, flow.instructions[step]);
    const own = findOpenSinks(flow, 'all').filter((sink) => !passesOn(sink));
    return [...own, ...byValue.filter(passesOn)].sort((a, b) => a.step - b.step);
  }

  /** With `isWanted`, only the gadgets that end in a callee which it accepts. */
  gadgetsOf(routine: Routine, isWanted?: (fn: BinaryFunction) => boolean): Sorted<OpenGadgets> {
    const { paths, sourcesPerSink = DEFAULT_SOURCES_PER_SINK } = this.options;
    if (paths !== 'all' && !this.calls.isOpen(routine)) return { open: NOTHING_OPEN, accepted: NOTHING_OPEN };
    const flow = this.calls.flowOf(routine, this.calls.hasArguments(routine));
    let unfenced: UnitSet[] | undefined;
    const useAt = (step: number): ReturnType<Findings['useIn']> =>
      this.useAfter(flow, step, (unfenced ??= unfencedUnits(flow, 0n))[step]);
    const place = (step: number): string => `${flow.roles[step]}${flow.instructions[step].address}`;
    const sinks = this.openSinksIn(flow).filter((sink) => {
      const callee = isWanted && useAt(sink.step)?.routine;
      if (isWanted && !(callee && isWanted(callee.fn))) return false;
      return this.isFirstReport(flow.instructions[sink.step], () => sink.sources().map(place).join());
    });
    const siteOf = machineSites(this.program, routine, flow);
    const sorted = this.ledger.sort(sinks, (sink) => this.nameSink(routine, flow, sink));
    return mapSorted(sorted, (some) => {
      const identities = new Map(Array.from(some, ([{ step }, identity]) => [step, identity]));
      return describeOpenSinks(flow, siteOf, [...some.keys()], sourcesPerSink, (gadget, step) => {
        const use = useAt(step)?.use;
        const inCallee = use && { sink: use, path: [...gadget.path, `${use.function}${use.block}`] };
        return { ...gadget, ...inCallee, ...identities.get(step) };
      });
    });
  }

  /** The instructions that `kindOf` has something against. A baseline has their kinds after `prefix`. */
  private flagged<Kind extends string>(
    routine: Routine,
    prefix: string,
    kindOf: (instruction: Instruction) => Kind | undefined,
  ): Sorted<FlaggedSite<Kind>[]> {
    const { program } = this;
    const found = routine.code.filter((each) => kindOf(each) && this.isFirstReport(each, () => prefix + kindOf(each)));
    const sorted = this.ledger.sort(found, (instruction) => ({
      function: this.stableName(routine),
      kind: prefix + kindOf(instruction),
      instruction: program.names.shapeOf(instruction),
    }));
    return mapSorted(sorted, (some) => {
      if (some.size === 0) return [];
      const flow = this.calls.flowOf(routine, false);
      const siteOf = machineSites(program, routine, flow);
      return flow.instructions.flatMap((instruction, step) =>
        flow.roles[step] === 'start' && some.has(instruction)
          ? [{ kind: kindOf(instruction)!, ...siteOf(step), ...some.get(instruction) }]
          : [],
      );
    });
  }

  unprotectedIn(routine: Routine): Sorted<FlaggedSite<UnprotectedKind>[]> {
    return this.flagged(routine, '', (each) =>
      isUnprotected(this.program, each) && !this.calls.deadReturns.has(each) ? unprotectedKind(each) : undefined,
    );
  }

  hostUsesIn(routine: Routine, uses: ReadonlyMap<Instruction, HostUseKind>): Sorted<FlaggedSite<HostUseKind>[]> {
    return this.flagged(routine, 'host-', (each) => uses.get(each));
  }
}
