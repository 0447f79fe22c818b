// Audits finished machine code: finds the values that reach a sink unfenced, and the instructions no fence can protect.
// It follows each value along the paths that it travels, since other compilers promise no more than that.
// With `--paths all`, it also takes every other path within a function.
import { hasCounters } from '../counts/format.js';
import { isElf, readElf } from '../elf/elf.js';
import { Image } from '../elf/image.js';
import { decoderFor } from '../binary/decode/decoder.js';
import type { UnknownForms } from '../binary/module/disassembly.js';
import type { BinaryFunction } from '../binary/module/functions.js';
import { isFunctionCall, recoverProgram, type Program, type Routine } from '../binary/program.js';
import type { CheckOptions } from '../pass/check.js';
import { makeReport, total } from '../pass/results.js';
import { MirfenceError, type Warning } from '../support/diagnostics.js';
import { pacemaker, type Progress } from '../support/progress.js';
import { Calls, type CallOptions } from './analyses/call-summaries.js';
import { checkIsEnclave, FOR_MEASURING, hasExecutableFirstPage } from './enclave.js';
import { Findings } from './findings.js';
import { inFile, inputsIn, type Input } from './inputs.js';
import { Ledger, mapSorted, type LedgerOptions, type Sorted } from './results/triage.js';
import { Linkage } from './linkage.js';
import { readRecords } from './results/hardening-record.js';
import {
  countFindingsIn,
  type AuditedFunction,
  type AuditReport,
  type CallFence,
  type Cause,
  type Unanalysed,
} from './results/results.js';
import { findCoverageGaps, NOT_ELF, type CoverageGap } from './coverage/find-gaps.js';

export interface AuditOptions extends CheckOptions, CallOptions, LedgerOptions {
  /** Which functions to report on. */
  readonly select?: (name: string) => boolean;
  /** Each file is a linked enclave: nothing is loaded beside it, and the host enters it. */
  readonly enclave?: boolean;
  /** Can add to the findings in one file, while its bytes are at hand. */
  readonly annotate?: (found: Found[], program: Program, input: Input, places: Place[]) => Promise<Warning[]>;
  /** For the gate, which has the text of its one file. */
  readonly unknownForms?: UnknownForms;
  readonly onProgress?: Progress;
}

/** A function's report, and what it is about. */
export interface Found {
  report: AuditedFunction;
  readonly routine: Routine;
}

/** A place that was not analysed, with its address in the image. */
export interface Place {
  readonly report: Unanalysed;
  readonly address?: number;
}

const STANDINGS = ['open', 'accepted'] as const;

/** Of two routines of one function. */
function joined(a: AuditedFunction, b: AuditedFunction): AuditedFunction {
  return {
    ...b,
    openSinks: a.openSinks + b.openSinks,
    openGadgets: a.openGadgets + b.openGadgets,
    gadgets: [...a.gadgets, ...b.gadgets],
    unprotected: [...a.unprotected, ...b.unprotected],
    ...(b.hostUses && { hostUses: [...(a.hostUses ?? []), ...b.hostUses] }),
  };
}

/** Doubts of any other cause bear on every function, even if they name none. */
const IN_ONE_PLACE: readonly Cause[] = ['no-function', 'stubs'];

class Auditor {
  readonly listings: Sorted<{ functions: AuditedFunction[]; unanalysed: Unanalysed[] }> = {
    open: { functions: [], unanalysed: [] },
    accepted: { functions: [], unanalysed: [] },
  };
  readonly executableFirstPages: string[] = [];
  readonly warnings: Warning[] = [];
  readonly calls: Record<CallFence, number> = { proved: 0, assumed: 0, none: 0 };
  readonly linkage: Linkage;
  private readonly ledger: Ledger;
  private readonly pace = pacemaker();

  constructor(private readonly options: AuditOptions) {
    this.linkage = new Linkage(options.enclave === true);
    this.ledger = new Ledger(options);
  }

  async audit(input: Input): Promise<void> {
    const { file, bytes } = input;
    if (input.member !== undefined && !isElf(bytes)) {
      this.addDoubt(file, NOT_ELF, '');
      return;
    }
    const { options } = this;
    const program = inFile(file, () =>
      recoverProgram(new Image(readElf(bytes)), decoderFor(options), { unknownForms: options.unknownForms }),
    );
    const calls = new Calls(program, options);
    let done = 0;
    await calls.summarise(({ name }) => {
      options.onProgress?.(Math.min(done++, program.routines.size - 1), program.routines.size, name);
      return this.pace();
    });
    const findings = new Findings(program, calls, this.ledger, options);
    const found = await this.auditFunctions(file, program, calls, findings);
    if (options.enclave && hasExecutableFirstPage(program.image.elf)) this.executableFirstPages.push(file);
    const hardenedWith = program.image.elf.relocatable ? readRecords(program.image.elf) : [];
    for (const each of hardenedWith.length > 0 ? [...found.open, ...found.accepted] : [])
      if (countFindingsIn(each.report) > 0) each.report = { ...each.report, hardenedWith };
    const places: Place[] = [];
    for (const doubt of findCoverageGaps(program, calls.unbounded)) {
      if (options.select && !(doubt.fn ? this.isSelected(doubt.fn) : !IN_ONE_PLACE.includes(doubt.cause))) continue;
      const routine = doubt.fn && program.routines.get(doubt.fn.ranges[0].start);
      places.push(...this.addDoubt(file, doubt, routine ? findings.stableName(routine) : '', program.image));
    }
    const warnings = inFile(file, () => this.linkage.add(program, calls, (fn) => this.isSelected(fn)));
    if (hasCounters(program.image.elf)) warnings.push({ code: 'counting-build', message: `this ${FOR_MEASURING}` });
    this.warnings.push(...warnings.map((warning) => ({ ...warning, location: { file } })));
    this.warnings.push(
      ...((await options.annotate?.([...found.open, ...found.accepted], program, input, places)) ?? []),
    );
    for (const standing of STANDINGS)
      for (const { report } of found[standing]) this.listings[standing].functions.push(report);
  }

  private isSelected({ name, aliases }: BinaryFunction): boolean {
    const { select } = this.options;
    return !select || [name, ...aliases].some(select);
  }

  private addDoubt(file: string, doubt: CoverageGap, stableName: string, image?: Image): Place[] {
    const { cause, reason, remedy, fn, address } = doubt;
    // Only the PLT's contents change with every link.
    const instruction = ['no-function', 'relocations', 'section'].includes(cause) ? reason : '';
    const sorted = this.ledger.sort([doubt], () => ({ function: stableName, kind: cause, instruction }));
    const shown = address === undefined ? undefined : image!.shown(address);
    return STANDINGS.filter((standing) => sorted[standing].has(doubt)).map((standing) => {
      const report = {
        file,
        function: fn?.name,
        address: shown,
        cause,
        reason,
        remedy,
        ...sorted[standing].get(doubt),
      };
      this.listings[standing].unanalysed.push(report);
      return { report, address };
    });
  }

  private async auditFunctions(
    file: string,
    program: Program,
    calls: Calls,
    findings: Findings,
  ): Promise<Sorted<Found[]>> {
    const found = { open: new Map<object, Found>(), accepted: new Map<object, Found>() };
    const isWanted = (fn: BinaryFunction): boolean => this.isSelected(fn);
    const uses = this.options.enclave ? (await import('./analyses/host-state.js')).findHostUses(program) : undefined;
    for (const [index, routine] of [...program.routines.values()].entries()) {
      const { fn, name } = routine;
      const isSelected = this.isSelected(fn) || this.options.select!(name);
      if (!isSelected && !calls.isOpen(routine)) continue;
      this.options.onProgress?.(index, program.routines.size, name);
      // A selected function's arguments can be left open by a caller that is not selected.
      const gadgets = findings.gadgetsOf(routine, isSelected ? undefined : isWanted);
      await this.pace();
      for (const instruction of isSelected ? routine.code : []) {
        if (isFunctionCall(program, instruction)) this.calls[calls.groundOf(instruction, routine).ground]++;
      }
      const unprotected = isSelected ? findings.unprotectedIn(routine) : undefined;
      const hostUses = isSelected && uses ? findings.hostUsesIn(routine, uses) : undefined;
      const key = fn.isNamed || fn.isCode ? fn : routine;
      for (const standing of STANDINGS) {
        const report = {
          name,
          file,
          ...gadgets[standing],
          unprotected: unprotected?.[standing] ?? [],
          ...(hostUses && { hostUses: hostUses[standing] }),
        };
        if (countFindingsIn(report) === 0 && !(isSelected && standing === 'open')) continue;
        const earlier = found[standing].get(key);
        found[standing].set(
          key,
          earlier ? { ...earlier, report: joined(earlier.report, report) } : { report, routine },
        );
      }
    }
    return mapSorted(found, (each) => [...each.values()]);
  }
}

async function auditAll(
  files: readonly string[],
  read: (file: string) => Buffer,
  options: AuditOptions,
): Promise<Auditor> {
  const auditor = new Auditor(options);
  for (const file of files) for (const input of inputsIn(file, read)) await auditor.audit(input);
  return auditor;
}

export async function audit(
  files: readonly string[],
  read: (file: string) => Buffer,
  options: AuditOptions,
): Promise<AuditReport> {
  if (options.enclave && (options.trustArguments || options.calls === 'fence'))
    throw new MirfenceError('--trust-arguments and --calls fence are assumptions, which --enclave rules out');
  const bytesByFile = new Map<string, Buffer>();
  // Standard input can be read only once.
  const readOnce = (file: string): Buffer =>
    file === '-' ? (bytesByFile.get(file) ?? bytesByFile.set(file, read(file)).get(file)!) : read(file);
  for (const file of options.enclave ? files : []) checkIsEnclave(file, readOnce(file));
  let auditor = await auditAll(files, readOnce, options);
  // One object may count on a fence that another, which defines the callee, does not give.
  for (let known = ''; ;) {
    const elsewhere = auditor.linkage.surprises(options.trustArguments === true);
    const state = [...elsewhere].map(([name, { needs, results }]) => `${name} ${needs} ${results}`).join();
    if (state === known) break;
    known = state;
    options.baseline?.startAgain();
    auditor = await auditAll(files, readOnce, { ...options, elsewhere });
  }
  const { functions, unanalysed } = auditor.listings.open;
  const report = makeReport('audit', files, functions, auditor.warnings);
  return {
    ...report,
    paths: options.paths ?? 'value',
    level: options.level ?? 'load',
    functions,
    unanalysed,
    summary: {
      ...report.summary,
      unprotected: total(functions, (fn) => fn.unprotected.length),
      unanalysed: unanalysed.length,
      ...(options.enclave && { hostUses: total(functions, (fn) => fn.hostUses?.length) }),
      accepted: options.baseline?.accepted ?? 0,
    },
    calls: { policy: options.calls ?? 'auto', ...auditor.calls },
    argumentsTrusted: options.trustArguments === true,
    assumptions: auditor.linkage.assumptions(),
    ...(options.enclave && {
      enclave: {
        executableFirstPages: auditor.executableFirstPages,
        absentSymbols: [...auditor.linkage.absent].sort(),
      },
    }),
    ...(options.tracksFindings && { accepted: auditor.listings.accepted }),
  };
}
