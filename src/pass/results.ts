// The report that harden, check and audit share. docs/report.schema.json describes its JSON form.
import type { Paths } from '../analysis/checker.js';
import type { Gadget, OpenGadgets, Site } from '../analysis/findings.js';
import type { Warning } from '../support/diagnostics.js';

/** Fields may be added within a version. Removing or redefining one takes a new version. */
export const REPORT_VERSION = 1;

export interface Fence {
  /** The instruction that it was put before. */
  readonly before: Site;
  /** Estimated runs per call of the function. */
  readonly cost: number;
  /** A gadget that this fence alone closes. Null if the strategy placed a fence that none needs. */
  readonly gadget: Gadget | null;
}

export interface FunctionReport extends OpenGadgets {
  readonly name: string;
  /** From audit: the file, or `archive(member)`. */
  readonly file?: string;
  readonly changed?: boolean;
  readonly fencesInserted?: number;
  readonly fences?: readonly Fence[];
  /** Estimated inserted fences run per call. */
  readonly cost?: number;
  /** No valid placement costs less. Null if the strategy gives no bound. */
  readonly lowerBound?: number | null;
  readonly provedOptimal?: boolean;
}

export interface Report {
  readonly format: 'mirfence-report';
  readonly version: typeof REPORT_VERSION;
  readonly command: 'harden' | 'check' | 'audit';
  readonly files: readonly string[];
  readonly strategy?: string;
  /** The property that was established or checked, and that each bound and proof of optimality is for. */
  readonly paths?: Paths;
  readonly summary: {
    readonly functions: number;
    readonly openSinks: number;
    readonly openGadgets: number;
    readonly fencesInserted: number;
  };
  readonly functions: readonly FunctionReport[];
  readonly warnings: readonly Warning[];
}

export function total<Item>(items: readonly Item[], value: (item: Item) => number | null | undefined): number {
  return items.reduce((sum, item) => sum + (value(item) ?? 0), 0);
}

export function makeReport(
  command: Report['command'],
  files: readonly string[],
  functions: readonly FunctionReport[],
  warnings: readonly Warning[],
): Report {
  const summary = {
    functions: functions.length,
    openSinks: total(functions, (fn) => fn.openSinks),
    openGadgets: total(functions, (fn) => fn.openGadgets),
    fencesInserted: total(functions, (fn) => fn.fencesInserted),
  };
  return { format: 'mirfence-report', version: REPORT_VERSION, command, files, summary, functions, warnings };
}

/** Of several files. */
export function mergeReports(reports: readonly Report[]): Report {
  const functions = reports.flatMap(({ files: [file], functions: each }) =>
    each.map((fn) => ({ ...fn, file: fn.file ?? file })),
  );
  return makeReport(
    'harden',
    reports.flatMap(({ files }) => files),
    functions,
    reports.flatMap(({ warnings }) => warnings),
  );
}

/** Makes one report of those with the same name: of a function's several entries, or of two stages of hardening it. */
export function mergeFunctions(reports: readonly FunctionReport[]): FunctionReport[] {
  const merged = new Map<string, FunctionReport>();
  for (const report of reports) {
    const both = [merged.get(report.name), report].filter((each) => each !== undefined);
    merged.set(
      report.name,
      both.length === 1
        ? report
        : {
            ...report,
            changed: both.some(({ changed }) => changed),
            fencesInserted: total(both, ({ fencesInserted }) => fencesInserted),
            cost: total(both, ({ cost }) => cost),
            lowerBound: both.some(({ lowerBound }) => lowerBound === null)
              ? null
              : total(both, ({ lowerBound }) => lowerBound),
            provedOptimal: both.every(({ provedOptimal }) => provedOptimal),
            ...(report.fences && { fences: both.flatMap(({ fences = [] }) => fences) }),
          },
    );
  }
  return [...merged.values()];
}
