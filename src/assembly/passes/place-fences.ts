// Runs the pass on each routine of a file. Callers go first, so that a helper knows what it can be passed.
import type { SiteOf } from '../../analysis/findings.js';
import { unfencedUnits, unitsIn, type UnitSet } from '../../analysis/unit-sets.js';
import { SectionFlag } from '../../elf/elf.js';
import { isIndirect, isUnknown } from '../../binary/decode/form.js';
import { calleeOf, calleesFirst, UNTRUSTED_SET } from '../../binary/lvi/calls.js';
import { machineFlow, type MachineFlow } from '../../binary/lvi/flow.js';
import { machineSites } from '../../binary/lvi/sites.js';
import type { Instruction } from '../../binary/module/instruction.js';
import type { Routine } from '../../binary/program.js';
import { closeGadgets, reportOutcome, type Outcome, type Subject } from '../../pass/close-gadgets.js';
import { mergeFunctions, total, type FunctionReport } from '../../pass/results.js';
import type { MirfenceError } from '../../support/diagnostics.js';
import { pacemaker } from '../../support/progress.js';
import { loadsInto } from '../../x86/effect.js';
import { skipEntryFences } from './skip-entry-fences.js';
import { editable } from './editable-flow.js';
import type { Job } from '../unit/job.js';
import { fenceEdgesIntoExcludedCode } from '../unit/excluded-ranges.js';
import { HardenedSemantics } from './semantics.js';
import { fenceBothSides } from '../unit/unknown-instructions.js';

/**
 * Where more jumps than this share their labels, each gets a fence outright. It would need one anyway, and the search
 * for paths through all of them is saved.
 */
const MOST_JUMPS_TO_SEARCH = 16;

const NO_PLACE =
  'it needs a fence, and none can go before it: it shares a statement, or a table or a pointer names it; put the lfence in by hand';

class Fencer {
  readonly reports: FunctionReport[] = [];
  /** With their fences in; kept only for tuning. */
  readonly flows = new Map<Routine, MachineFlow>();
  private readonly semantics: HardenedSemantics;
  private readonly done = new Set<Routine>();
  /** What the callers so far pass to each routine unfenced. */
  private readonly passed = new Map<Routine, UnitSet>();
  private readonly routinesBySection = new Map<unknown, number>();

  /** Whether some code may call any routine with anything unfenced. */
  private readonly hasUnseenCallers: boolean;

  constructor(private readonly job: Job) {
    const { undecodable, resolutions } = job.program;
    const isLeftBranch = ({ form, address }: Instruction): boolean => isIndirect(form) && job.edits.isExcluded(address);
    this.hasUnseenCallers = job.hasUnknown || undecodable.length > 0 || [...resolutions.keys()].some(isLeftBranch);
    this.semantics = new HardenedSemantics(job);
    for (const { entry } of job.program.routines.values()) {
      const region = job.program.image.regionAt(entry);
      this.routinesBySection.set(region, (this.routinesBySection.get(region) ?? 0) + 1);
    }
  }

  /** An audit of the linked file takes a function with no callers to be exposed, so one of them must stay with it. */
  private keepsACaller({ entry, callers }: Routine): boolean {
    const { image } = this.job.program;
    const region = image.regionAt(entry)!;
    return [...callers].some((caller) => {
      const other = image.regionAt(caller.entry)!;
      return (
        other === region || (this.routinesBySection.get(region) === 1 && !(other.section.flags & SectionFlag.group))
      );
    });
  }

  private hasOnlyKnownCallers(routine: Routine): boolean {
    // Indirect branches pass nothing unfenced.
    const staysUnexposed = routine.isAddressTaken || this.keepsACaller(routine);
    return !routine.exposed && !this.hasUnseenCallers && staysUnexposed;
  }

  private argumentsOf(routine: Routine): UnitSet {
    if (this.job.program.encluLabels.has(routine.entry)) return 0n;
    const isKnown = this.hasOnlyKnownCallers(routine) && [...routine.callers].every((caller) => this.done.has(caller));
    return isKnown ? (this.passed.get(routine) ?? 0n) : UNTRUSTED_SET;
  }

  private notePassed(routine: Routine, flow: MachineFlow): void {
    const { program } = this.job;
    this.done.add(routine);
    if ([...routine.callees].every(({ exposed }) => exposed)) return;
    const unfenced = unfencedUnits(flow, 0n);
    for (const [step, instruction] of flow.instructions.entries()) {
      const isCall = flow.effects[step].transfers.length > 0 && flow.roles[step] !== 'arguments';
      const callee = flow.exitTargets.get(step) ?? (isCall ? calleeOf(program, instruction) : undefined);
      if (callee) this.passed.set(callee, (this.passed.get(callee) ?? 0n) | (unfenced[step] & UNTRUSTED_SET));
    }
  }

  /** A branch that may go to any instruction gets a fence directly before it, where an audit cannot miss it. */
  private fenceOutright({ code, name }: Routine): void {
    const { job } = this;
    const isThreaded = code.filter((each) => job.program.likelyTargets.has(each)).length > MOST_JUMPS_TO_SEARCH;
    const fencesInserted = total(code, (instruction) => {
      if (job.edits.isExcluded(instruction.address)) return 0;
      const beforeLeft = fenceEdgesIntoExcludedCode(job, instruction);
      if (isUnknown(instruction.form)) return beforeLeft + fenceBothSides(job, instruction);
      const needsOne =
        job.program.resolutions.get(instruction)?.goesAnywhere ||
        (isThreaded && job.program.likelyTargets.has(instruction));
      return (
        beforeLeft +
        Number(needsOne && !job.rewritten.has(instruction) ? job.fenceSites.addFenceIfNone(instruction) : false)
      );
    });
    if (fencesInserted > 0)
      this.reports.push({
        name,
        openSinks: 0,
        openGadgets: 0,
        gadgets: [],
        changed: true,
        fencesInserted,
        lowerBound: null,
      });
  }

  /** A sink that can have no fence is refused, and the rest are tried without it. */
  private async close(
    routine: Routine,
    read: () => MachineFlow,
  ): Promise<{ subject: Subject; outcome: Outcome; before: MachineFlow; after: MachineFlow }> {
    const { job } = this;
    for (;;) {
      const before = read();
      let after = before;
      let refusal: MirfenceError | undefined;
      const subject: Subject = {
        name: routine.name,
        location: { ...job.locate(routine.entry), text: undefined },
        flow: editable(job, before),
        insert: (positions) => {
          for (const step of positions) job.fenceSites.addFence(before.instructions[step], before.roles[step]);
          return (after = read());
        },
        unfenceable: (sink) => {
          job.unfenceable.add(before.instructions[sink]);
          return (refusal = job.refusal(before.instructions[sink], NO_PLACE));
        },
      };
      try {
        const outcome = await closeGadgets(subject, job.options);
        return { subject, outcome, before, after };
      } catch (error) {
        if (!refusal) throw error;
        job.refuse(refusal);
      }
    }
  }

  async fence(routine: Routine): Promise<void> {
    const { job } = this;
    const { program, options } = job;
    const semantics = this.semantics.with(loadsInto(unitsIn(this.argumentsOf(routine))));
    if (!job.mayBeData(routine)) this.fenceOutright(routine);
    if (job.mayBeData(routine)) return this.notePassed(routine, machineFlow(program, routine, semantics));
    const { subject, outcome, before, after } = await this.close(routine, () =>
      machineFlow(program, routine, semantics),
    );
    job.warnings.push(...outcome.warnings);
    this.reports.push(reportOutcome(subject, outcome, options.explain ? this.sitesIn(routine, before) : undefined));
    this.notePassed(routine, after);
    if (options.tune) this.flows.set(routine, after);
  }

  private sitesIn(routine: Routine, flow: MachineFlow): SiteOf {
    const siteOf = machineSites(this.job.program, routine, flow);
    return (step) => {
      const { file, line } = this.job.locate(flow.instructions[step].next - 1);
      const site = { ...siteOf(step), ...(flow.roles[step] === 'edge' && { instruction: 'end of block' }) };
      return line === undefined ? site : { ...site, line, sourcePosition: { file, line, column: 0 } };
    };
  }
}

/** Gives a report for each function, in the order of the file. */
export async function fenceRoutines(job: Job): Promise<FunctionReport[]> {
  const fencer = new Fencer(job);
  const pace = pacemaker();
  const routines = calleesFirst(job.program).flat().reverse();
  for (const [index, routine] of routines.entries()) {
    job.options.onProgress?.(index, routines.length, routine.name);
    await fencer.fence(routine);
    await pace();
  }
  if (job.options.tune) skipEntryFences(job, fencer.flows);
  const fenceSites = new Map([...job.program.routines.values()].map(({ name }, index) => [name, index]));
  return mergeFunctions(fencer.reports).sort((a, b) => fenceSites.get(a.name)! - fenceSites.get(b.name)!);
}
