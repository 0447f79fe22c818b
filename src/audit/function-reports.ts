// Makes the report of each function in one file.
//
// The analyses work on routines: the code that is reached from one entry. A function with several entries has several
// routines, whose findings are merged into one report.
import { isSpaceBetweenFunctions, type BinaryFunction } from '../binary/module/functions.js';
import type { Instruction } from '../binary/module/instruction.js';
import { isFunctionCall, type Program, type Routine } from '../binary/program.js';
import type { CallSummaries } from './analyses/call-summaries.js';
import type { FunctionResult } from './annotation.js';
import type { Findings } from './findings.js';
import { isSelected, type AuditOptions } from './options.js';
import { readRecords } from './results/hardening-record.js';
import { countFindingsIn, type AuditedFunction, type CallFence, type HostUseKind } from './results/results.js';
import { mapByStatus, type ByStatus } from './results/triage.js';

/** One ELF file, with the results of its analyses. */
export interface AnalysedFile {
  /** Its name in reports. */
  readonly file: string;
  readonly program: Program;
  readonly calls: CallSummaries;
  readonly findings: Findings;
  /** For an enclave, the instructions that rely on the host's registers. */
  readonly hostUses: ReadonlyMap<Instruction, HostUseKind> | undefined;
}

export interface FunctionReports {
  /** Each selected function is listed as open, even if it is clean. Otherwise only those with findings are listed. */
  readonly functions: ByStatus<FunctionResult[]>;
  /** How many calls in the selected functions count as fences, and why. */
  readonly callCounts: Readonly<Record<CallFence, number>>;
}

/** The results so far, each under what it is about. */
type Results = Map<BinaryFunction | Routine, FunctionResult>;

/** Merges the reports of two routines of one function. */
function mergeReports(first: AuditedFunction, second: AuditedFunction): AuditedFunction {
  return {
    ...second,
    openSinks: first.openSinks + second.openSinks,
    openGadgets: first.openGadgets + second.openGadgets,
    gadgets: [...first.gadgets, ...second.gadgets],
    unprotected: [...first.unprotected, ...second.unprotected],
    ...(second.hostUses && { hostUses: [...(first.hostUses ?? []), ...second.hostUses] }),
  };
}

/** Adds a routine's report to the results, merged with that of any earlier routine of the same function. */
function addReport(results: Results, routine: Routine, report: AuditedFunction): void {
  // Code with no symbol and no unwind record may hold any number of functions, so each of its routines stands alone.
  const { fn } = routine;
  const subject = isSpaceBetweenFunctions(fn) ? routine : fn;
  const earlier = results.get(subject);
  if (earlier) earlier.report = mergeReports(earlier.report, report);
  else results.set(subject, { report, routine });
}

/** Reports every finding in a routine. */
function reportRoutine({ file, findings, hostUses }: AnalysedFile, routine: Routine): ByStatus<AuditedFunction> {
  const gadgets = findings.gadgetsIn(routine);
  const unprotected = findings.unprotectedIn(routine);
  const ownHostUses = hostUses && findings.hostUsesIn(routine, hostUses);
  const reportOf = (status: 'open' | 'accepted'): AuditedFunction => ({
    name: routine.name,
    file,
    ...gadgets[status],
    unprotected: unprotected[status],
    ...(ownHostUses && { hostUses: ownHostUses[status] }),
  });
  return { open: reportOf('open'), accepted: reportOf('accepted') };
}

/**
 * Reports on a routine that is not selected: only the gadgets that start in it and end in a callee that is selected.
 */
function reportUnselectedCaller(
  { file, findings }: AnalysedFile,
  routine: Routine,
  options: AuditOptions,
): ByStatus<AuditedFunction> {
  const gadgetsByStatus = findings.gadgetsIn(routine, (callee) => isSelected(callee, options));
  return mapByStatus(gadgetsByStatus, (gadgets) => ({ name: routine.name, file, ...gadgets, unprotected: [] }));
}

/** Attaches an object's records of how it was hardened to each report that has findings, which they may explain. */
function addHardeningRecords({ image }: Program, results: readonly FunctionResult[]): void {
  const hardenedWith = image.elf.relocatable ? readRecords(image.elf) : [];
  if (hardenedWith.length === 0) return;
  for (const result of results)
    if (countFindingsIn(result.report) > 0) result.report = { ...result.report, hardenedWith };
}

/** Reports on the functions in address order. `pause` is awaited after each routine, so that signals are handled. */
export async function reportFunctions(
  analysed: AnalysedFile,
  options: AuditOptions,
  pause: () => Promise<void>,
): Promise<FunctionReports> {
  const { program, calls } = analysed;
  const results: ByStatus<Results> = { open: new Map(), accepted: new Map() };
  const callCounts = { proved: 0, assumed: 0, none: 0 };
  for (const [index, routine] of [...program.routines.values()].entries()) {
    // A routine without a symbol can be selected by the name that is made from its address.
    const isWanted = isSelected(routine.fn, options) || options.select!(routine.name);
    if (!isWanted && !calls.openRoutines.has(routine)) continue;
    options.onProgress?.(index, program.routines.size, routine.name);
    const { open, accepted } = isWanted
      ? reportRoutine(analysed, routine)
      : reportUnselectedCaller(analysed, routine, options);
    if (isWanted || countFindingsIn(open) > 0) addReport(results.open, routine, open);
    if (countFindingsIn(accepted) > 0) addReport(results.accepted, routine, accepted);
    if (isWanted) {
      for (const instruction of routine.code)
        if (isFunctionCall(program, instruction)) callCounts[calls.model.classifyCall(instruction, routine).countsAs]++;
    }
    await pause();
  }
  const functions = mapByStatus(results, (bySubject) => [...bySubject.values()]);
  addHardeningRecords(program, [...functions.open, ...functions.accepted]);
  return { functions, callCounts };
}
