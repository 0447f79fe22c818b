// Audits finished machine code: finds the values that reach a sink unfenced, and the instructions no fence can protect.
// It follows each value along the paths that it travels, since other compilers promise no more than that.
import { DEFAULT_SOURCES_PER_SINK, findOpenGadgets, type Site } from '../analysis/findings.js';
import type { CheckOptions } from '../pass/check.js';
import { pacemaker, type Progress } from '../support/progress.js';
import { makeReport, total, type FunctionReport, type Report } from '../pass/results.js';
import { MirfenceError, type Warning } from '../support/diagnostics.js';
import { isArchive, readArchive } from '../elf/archive.js';
import { MalformedFile } from '../elf/bytes.js';
import { Calls, type CallFence, type CallPolicy } from './calls.js';
import { Disassembler, type Decoded } from '../machine/decode.js';
import { isElf, readElf } from '../elf/elf.js';
import { findFunctions, type BinaryFunction } from '../machine/functions.js';
import { Image } from '../elf/image.js';
import { machineFlow } from './machine-flow.js';
import type { Range } from '../elf/ranges.js';
import { recover, type Program, type Recovered } from '../machine/recover.js';

export interface AuditOptions extends CheckOptions {
  readonly calls?: CallPolicy;
  /** Take registers on entry to hold no unfenced load, as they do when every caller fences after each load. */
  readonly trustArguments?: boolean;
  /** Which functions to report on. */
  readonly select?: (name: string) => boolean;
  readonly onProgress?: Progress;
}

export type UnprotectedKind = 'return' | 'memory-indirect-branch' | 'repeated-compare';

export interface AuditedFunction extends FunctionReport {
  readonly file: string;
  readonly unprotected: readonly (Site & { readonly kind: UnprotectedKind })[];
}

export interface Unanalysed {
  readonly file: string;
  readonly function?: string;
  readonly address?: string;
  readonly reason: string;
}

export interface AuditReport extends Report {
  readonly summary: Report['summary'] & { readonly unprotected: number; readonly unanalysed: number };
  readonly functions: readonly AuditedFunction[];
  readonly unanalysed: readonly Unanalysed[];
  /** How many calls were counted as fences, and on what ground. */
  readonly calls: Readonly<Record<CallFence, number>> & { readonly policy: CallPolicy };
  readonly argumentsTrusted: boolean;
}

function unprotectedKind({ form: { control } }: Decoded): UnprotectedKind {
  return control === 'return' ? 'return' : control === 'next' ? 'repeated-compare' : 'memory-indirect-branch';
}

class Auditor {
  readonly functions: AuditedFunction[] = [];
  readonly unanalysed: Unanalysed[] = [];
  readonly warnings: Warning[] = [];
  readonly calls: Record<CallFence, number> = { proved: 0, assumed: 0, none: 0 };
  private readonly disassembler: Disassembler;
  private readonly pace = pacemaker();

  constructor(private readonly options: AuditOptions) {
    this.disassembler = new Disassembler({
      conditionalBranches: options.conditionalBranches ?? true,
      callsFence: false,
    });
  }

  async auditFile(file: string, bytes: Buffer): Promise<void> {
    try {
      if (!isArchive(bytes)) return await this.auditElf(file, bytes);
      for (const member of readArchive(bytes)) {
        const name = `${file}(${member.name})`;
        if (isElf(member.bytes)) await this.auditFile(name, member.bytes);
        else this.unanalysed.push({ file: name, reason: 'this member is not an ELF object' });
      }
    } catch (error) {
      throw error instanceof MalformedFile ? new MirfenceError(error.message, { file }) : error;
    }
  }

  private isPadding(image: Image, { start, end }: Range): boolean {
    const filled = image.bytesIn({ start, end }).findLastIndex((byte) => byte !== 0) + 1;
    return this.disassembler.sweep(image, start, start + filled).every(({ form }) => form.isPadding);
  }

  private async auditElf(file: string, bytes: Buffer): Promise<void> {
    const { select, onProgress } = this.options;
    const elf = readElf(bytes);
    const image = new Image(elf);
    const { functions, gaps } = findFunctions(image);
    if (elf.sections.some(({ name }) => /^\.(?:gnu\.lto_\.symtab|llvm\.lto)/.test(name))) {
      this.unanalysed.push({
        file,
        reason: 'it holds IR for link-time optimisation, from which the linker makes other code',
      });
    }
    for (const gap of select ? [] : gaps.filter((range) => !this.isPadding(image, range))) {
      this.unanalysed.push({
        file,
        address: image.shown(gap.start),
        reason: `${gap.end - gap.start} bytes of '${image.regionAt(gap.start)!.name}' belong to no known function`,
      });
    }

    const program: Program = {
      image,
      disassembler: this.disassembler,
      entries: new Set(functions.flatMap(({ ranges, otherEntries }) => [ranges[0].start, ...otherEntries])),
      codePointers: image.codePointers.toSorted((a, b) => a - b),
    };
    const recovered: Recovered[] = [];
    for (const fn of functions) {
      onProgress?.(recovered.length, functions.length, `decoding ${fn.name}`);
      recovered.push(recover(program, fn));
      await this.pace();
    }
    const calls = new Calls(program, recovered, this.options.calls ?? 'auto');
    if (elf.relocatable && recovered.some(({ code }) => code.some((decoded) => calls.mayBecomeLoad(decoded)))) {
      const message = 'the linker may replace calls of __tls_get_addr with loads; audit the linked file too';
      this.warnings.push({ code: 'linker-may-rewrite', message, location: { file } });
    }
    const isSelected = ({ name, aliases }: BinaryFunction): boolean => !select || [name, ...aliases].some(select);
    for (const [index, each] of recovered.entries()) {
      onProgress?.(index, functions.length, `checking ${each.fn.name}`);
      if (isSelected(each.fn)) this.auditFunction(file, program, each, calls);
      await this.pace();
    }
  }

  private auditFunction(file: string, program: Program, recovered: Recovered, calls: Calls): void {
    const {
      fn: { name },
      code,
      unprotected,
      doubts,
    } = recovered;
    const flow = machineFlow(program, recovered, calls, this.options.trustArguments === true);
    for (const kind of ['proved', 'assumed', 'none'] as const) this.calls[kind] += flow.calls[kind];
    const firstOfEachReason = new Map(
      doubts.toSorted((a, b) => b.address - a.address).map(({ reason, address }) => [reason, address]),
    );
    for (const [reason, address] of firstOfEachReason)
      this.unanalysed.push({ file, function: name, address: program.image.shown(address), reason });
    this.functions.push({
      name,
      file,
      ...findOpenGadgets(flow, flow.siteOf, 'value-paths', this.options.sourcesPerSink ?? DEFAULT_SOURCES_PER_SINK),
      unprotected: unprotected.map((decoded) => ({
        kind: unprotectedKind(decoded),
        ...flow.siteOf(code.indexOf(decoded) + 1),
      })),
    });
  }
}

export async function audit(
  files: readonly string[],
  read: (file: string) => Buffer,
  options: AuditOptions,
): Promise<AuditReport> {
  const auditor = new Auditor(options);
  for (const file of files) await auditor.auditFile(file, read(file));
  const { functions, unanalysed } = auditor;
  const report = makeReport('audit', files, functions, auditor.warnings);
  return {
    ...report,
    functions,
    unanalysed,
    summary: {
      ...report.summary,
      unprotected: total(functions, (fn) => fn.unprotected.length),
      unanalysed: unanalysed.length,
    },
    calls: { policy: options.calls ?? 'auto', ...auditor.calls },
    argumentsTrusted: options.trustArguments === true,
  };
}
