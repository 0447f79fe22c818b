// Closes the gadgets of each routine with the cheapest fences, by the same pass that hardens MIR:
//
//     movq (%rdi), %rax       becomes     movq (%rdi), %rax
//     movq (%rax), %rax                   lfence
//                                         movq (%rax), %rax
//
// Afterwards the checker has proved that no gadget is open, except those of excluded code and of instructions that
// have been reported. Callers go first, so that a local function needs no fence for arguments that they have all
// fenced.
//
// A flow is a routine as the gadget analyses see it: numbered steps, each an effect of an instruction or an edge, in
// basic blocks.
import type { SiteOf } from '../../analysis/findings.js';
import { unitsIn } from '../../analysis/unit-sets.js';
import { calleesFirst } from '../../binary/lvi/calls.js';
import { machineFlow, type MachineFlow } from '../../binary/lvi/flow.js';
import { machineSites } from '../../binary/lvi/sites.js';
import type { Routine } from '../../binary/program.js';
import { closeGadgets, reportOutcome, type Subject } from '../../pass/close-gadgets.js';
import { mergeFunctions, type FunctionReport } from '../../pass/results.js';
import type { MirfenceError } from '../../support/diagnostics.js';
import { pacemaker } from '../../support/progress.js';
import { loadsInto } from '../../x86/effect.js';
import type { Edits } from '../edit/edits.js';
import type { Diagnostics } from '../unit/diagnostics.js';
import { cannotHarden } from '../unit/refusals.js';
import type { Unit } from '../unit/unit.js';
import { editableFlow } from './editable-flow.js';
import { addMandatoryFences } from './mandatory-fences.js';
import { HardenedSemantics } from './semantics.js';
import { skipEntryFences } from './skip-entry-fences.js';
import { UnfencedArguments } from './unfenced-arguments.js';

const NO_SITE =
  'it needs a fence, and none can go before it: it shares a statement, or a table or a pointer names it; put the lfence in by hand';

/** Describes the steps of a flow for the report, as an audit does, and adds the line of each that has one. */
function sitesWithLines(unit: Unit, routine: Routine, flow: MachineFlow): SiteOf {
  const siteOf = machineSites(unit.program, routine, flow);
  return (step) => {
    const { file, line } = unit.locate(flow.instructions[step].next - 1);
    const site = { ...siteOf(step), ...(flow.roles[step] === 'edge' && { instruction: 'end of block' }) };
    return line === undefined ? site : { ...site, line, sourcePosition: { file, line, column: 0 } };
  };
}

/** The report of fences that no search chose, and whose number therefore has no lower bound. */
function reportOfMandatory(name: string, fencesInserted: number): FunctionReport {
  return { name, openSinks: 0, openGadgets: 0, gadgets: [], changed: true, fencesInserted, lowerBound: null };
}

/**
 * Runs `closeGadgets` on one routine. `readFlow` gives its flow with the fences that have been placed so far. If a sink
 * has no site for its fence, it is refused and the pass starts again without it, so that one run reports them all.
 */
async function closeGadgetsOf(
  unit: Unit,
  edits: Edits,
  diagnostics: Diagnostics,
  routine: Routine,
  readFlow: () => MachineFlow,
): Promise<{ report: FunctionReport; fencedFlow: MachineFlow }> {
  for (;;) {
    const flow = readFlow();
    let fencedFlow = flow;
    let refusal: MirfenceError | undefined;
    const subject: Subject = {
      name: routine.name,
      location: { ...unit.locate(routine.entry), text: undefined },
      flow: editableFlow(unit.program.cfg, flow, edits.fenceSites),
      insert: (steps) => {
        for (const step of steps) edits.addFence(flow.instructions[step], flow.roles[step]);
        fencedFlow = readFlow();
        return fencedFlow;
      },
      unfenceable: (sink) => {
        diagnostics.unfenceable.add(flow.instructions[sink]);
        refusal = cannotHarden(unit, flow.instructions[sink], NO_SITE);
        return refusal;
      },
    };
    try {
      const outcome = await closeGadgets(subject, unit.options);
      diagnostics.warnings.push(...outcome.warnings);
      const siteOf = unit.options.explain ? sitesWithLines(unit, routine, flow) : undefined;
      return { report: reportOutcome(subject, outcome, siteOf), fencedFlow };
    } catch (error) {
      if (!refusal) throw error;
      diagnostics.refuse(refusal);
    }
  }
}

/** Runs the pass on every routine, and returns a report for each function, in the order of the file. */
export async function placeFences(unit: Unit, edits: Edits, diagnostics: Diagnostics): Promise<FunctionReport[]> {
  const { program, options } = unit;
  const semantics = new HardenedSemantics(unit, edits, diagnostics.unfenceable);
  const unfencedArguments = new UnfencedArguments(unit);
  const reports: FunctionReport[] = [];
  // These are large, and only tuning needs them.
  const fencedFlows = new Map<Routine, MachineFlow>();

  const fenceRoutine = async (routine: Routine): Promise<void> => {
    const ownSemantics = semantics.withArguments(loadsInto(unitsIn(unfencedArguments.of(routine))));
    const readFlow = (): MachineFlow => machineFlow(program, routine, ownSemantics);
    // What may be data gets no fence, but it still counts as a caller.
    if (unit.mayBeData(routine)) return unfencedArguments.recordCaller(routine, readFlow());
    const mandatory = addMandatoryFences(unit, edits, diagnostics, routine);
    if (mandatory > 0) reports.push(reportOfMandatory(routine.name, mandatory));
    const { report, fencedFlow } = await closeGadgetsOf(unit, edits, diagnostics, routine, readFlow);
    reports.push(report);
    unfencedArguments.recordCaller(routine, fencedFlow);
    if (options.tune) fencedFlows.set(routine, fencedFlow);
  };

  const pace = pacemaker();
  const callersFirst = calleesFirst(program).flat().reverse();
  for (const [index, routine] of callersFirst.entries()) {
    options.onProgress?.(index, callersFirst.length, routine.name);
    await fenceRoutine(routine);
    await pace();
  }
  if (options.tune) skipEntryFences(unit, edits, semantics, fencedFlows);
  const positions = new Map([...program.routines.values()].map(({ name }, index) => [name, index]));
  return mergeFunctions(reports).sort((a, b) => positions.get(a.name)! - positions.get(b.name)!);
}
