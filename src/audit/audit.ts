// Audits finished machine code: finds the values that reach a sink unfenced, and the instructions no fence can protect.
// It follows each value along the paths that it travels, since other compilers promise no more than that.
import { DEFAULT_SOURCES_PER_SINK } from '../analysis/findings.js';
import { isElf, readElf } from '../elf/elf.js';
import { Image } from '../elf/image.js';
import type { UnknownForms } from '../machine/code.js';
import { decoderFor } from '../machine/decode.js';
import type { BinaryFunction } from '../machine/functions.js';
import { Program, type Routine } from '../machine/program.js';
import type { CheckOptions } from '../pass/check.js';
import { makeReport, total } from '../pass/results.js';
import type { Warning } from '../support/diagnostics.js';
import { pacemaker, type Progress } from '../support/progress.js';
import type { Baseline } from './baseline.js';
import { Calls, type CallOptions } from './calls.js';
import { Findings } from './findings.js';
import { inFile, inputsIn, type Input } from './inputs.js';
import { Linkage } from './linkage.js';
import type { AuditedFunction, AuditReport, CallFence, Cause, Unanalysed } from './results.js';
import { findDoubts, NOT_ELF, type Doubt } from './unanalysed.js';

export interface AuditOptions extends CheckOptions, CallOptions {
  /** Which functions to report on. */
  readonly select?: (name: string) => boolean;
  readonly baseline?: Baseline;
  /** Can add to the findings in one file, while its bytes are at hand. */
  readonly annotate?: (found: Found[], program: Program, input: Input) => Promise<Warning[]>;
  /** For the gate, which has the text of its one file. */
  readonly unknownForms?: UnknownForms;
  readonly onProgress?: Progress;
}

/** A function's report, and what it is about. */
export interface Found {
  report: AuditedFunction;
  readonly routine: Routine;
}

/** Doubts of any other cause bear on every function, even if they name none. */
const IN_ONE_PLACE: readonly Cause[] = ['no-function', 'stubs'];

class Auditor {
  readonly functions: AuditedFunction[] = [];
  readonly unanalysed: Unanalysed[] = [];
  readonly warnings: Warning[] = [];
  readonly calls: Record<CallFence, number> = { proved: 0, assumed: 0, none: 0 };
  readonly linkage = new Linkage();
  private readonly pace = pacemaker();

  constructor(private readonly options: AuditOptions) {}

  async audit(input: Input): Promise<void> {
    const { file, bytes } = input;
    if (input.member !== undefined && !isElf(bytes)) return this.addDoubt(file, NOT_ELF, '');
    const { options } = this;
    const program = inFile(
      file,
      () => new Program(new Image(readElf(bytes)), decoderFor(options), options.unknownForms),
    );
    const calls = new Calls(program, options);
    let done = 0;
    await calls.summarise(({ name }) => {
      options.onProgress?.(Math.min(done++, program.routines.size - 1), program.routines.size, name);
      return this.pace();
    });
    const findings = new Findings(program, calls, {
      ...options,
      sourcesPerSink: options.sourcesPerSink ?? DEFAULT_SOURCES_PER_SINK,
    });
    const found = await this.auditFunctions(file, program, calls, findings);
    for (const doubt of findDoubts(program, calls.unbounded)) {
      if (options.select && !(doubt.fn ? this.isSelected(doubt.fn) : !IN_ONE_PLACE.includes(doubt.cause))) continue;
      const routine = doubt.fn && program.routines.get(doubt.fn.ranges[0].start);
      this.addDoubt(file, doubt, routine ? findings.stableName(routine) : '', program.image);
    }
    const warnings = inFile(file, () => this.linkage.add(program, calls, (fn) => this.isSelected(fn)));
    this.warnings.push(...warnings.map((warning) => ({ ...warning, location: { file } })));
    this.warnings.push(...((await options.annotate?.(found, program, input)) ?? []));
    for (const { report } of found) this.functions.push(report);
  }

  private isSelected({ name, aliases }: BinaryFunction): boolean {
    const { select } = this.options;
    return !select || [name, ...aliases].some(select);
  }

  private addDoubt(
    file: string,
    { cause, reason, remedy, fn, address }: Doubt,
    stableName: string,
    image?: Image,
  ): void {
    // Only the PLT's contents change with every link.
    const instruction = ['no-function', 'relocations', 'section'].includes(cause) ? reason : '';
    if (this.options.baseline?.accepts({ function: stableName, kind: cause, instruction })) return;
    this.unanalysed.push({
      file,
      function: fn?.name,
      address: address === undefined ? undefined : image!.shown(address),
      cause,
      reason,
      remedy,
    });
  }

  private async auditFunctions(file: string, program: Program, calls: Calls, findings: Findings): Promise<Found[]> {
    const found = new Map<BinaryFunction | Routine, Found>();
    const isWanted = (fn: BinaryFunction): boolean => this.isSelected(fn);
    for (const [index, routine] of [...program.routines.values()].entries()) {
      const { fn, name } = routine;
      const isSelected = this.isSelected(fn) || this.options.select!(name);
      if (!isSelected && !calls.isOpen(routine)) continue;
      this.options.onProgress?.(index, program.routines.size, name);
      // A selected function's arguments can be left open by a caller that is not selected.
      const open = findings.gadgetsOf(routine, isSelected ? undefined : isWanted);
      await this.pace();
      if (!isSelected && open.openSinks === 0) continue;
      for (const instruction of isSelected ? routine.code : []) {
        if (program.isCall(instruction)) this.calls[calls.groundOf(instruction, routine).ground]++;
      }
      const key = fn.isNamed || fn.isCode ? fn : routine;
      const earlier = found.get(key);
      const report = {
        name,
        file,
        openSinks: open.openSinks + (earlier?.report.openSinks ?? 0),
        openGadgets: open.openGadgets + (earlier?.report.openGadgets ?? 0),
        gadgets: [...(earlier?.report.gadgets ?? []), ...open.gadgets],
        unprotected: [...(earlier?.report.unprotected ?? []), ...(isSelected ? findings.unprotectedIn(routine) : [])],
      };
      found.set(key, { report, routine: earlier?.routine ?? routine });
    }
    return [...found.values()];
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
  const bytesByFile = new Map<string, Buffer>();
  // Standard input can be read only once.
  const readOnce = (file: string): Buffer =>
    file === '-' ? (bytesByFile.get(file) ?? bytesByFile.set(file, read(file)).get(file)!) : read(file);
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
  const { functions, unanalysed } = auditor;
  const report = makeReport('audit', files, functions, auditor.warnings);
  return {
    ...report,
    level: options.level ?? 'load',
    functions,
    unanalysed,
    summary: {
      ...report.summary,
      unprotected: total(functions, (fn) => fn.unprotected.length),
      unanalysed: unanalysed.length,
      accepted: options.baseline?.accepted ?? 0,
    },
    calls: { policy: options.calls ?? 'auto', ...auditor.calls },
    argumentsTrusted: options.trustArguments === true,
    assumptions: auditor.linkage.assumptions(),
  };
}
