// What an audit finds. docs/report.schema.json describes its JSON form.
// The library exports these types, so they must not lead to Node's or the decoder's.
import type { Gadget, Site } from '../../analysis/findings.js';
import type { FunctionReport, Report } from '../../pass/results.js';
import type { Level } from '../../x86/effect.js';

/** `auto`: by what the file shows. `fence` and `no-fence`: every call, whatever it shows. */
export const CALL_POLICIES = ['auto', 'fence', 'no-fence'] as const;
export type CallPolicy = (typeof CALL_POLICIES)[number];

/** `proved`: every way back from the callee is seen to fence. `assumed`: some way back is not in the file. */
export type CallFence = 'proved' | 'assumed' | 'none';

export type UnprotectedKind = 'return' | 'memory-indirect-branch' | 'repeated-compare';

/** What of the host's an enclave's entry code relies on: its stack, a register as a target, or its direction flag. */
export type HostUseKind = 'stack' | 'target' | 'direction';

export interface Identified {
  /** The same for this finding after a new link, and unique in the report. Only where the audit was asked for it. */
  readonly fingerprint?: string;
}

export type FlaggedSite<Kind> = Site & Identified & { readonly kind: Kind };

/** How an object says that it was hardened. Anyone can write that, so it explains findings and excuses none. */
export interface HardeningRecord {
  readonly version: string;
  readonly level: Level;
  readonly conditionalBranches: boolean;
  readonly cfi: boolean;
  readonly fenceArguments: boolean;
  readonly leave: readonly string[];
}

export interface AuditedFunction extends FunctionReport {
  readonly file: string;
  readonly demangled?: string;
  /** In a linked file: the object or library that it came from, where the link says. */
  readonly origin?: string;
  /** For a function with findings: the records in its object. */
  readonly hardenedWith?: readonly HardeningRecord[];
  /** Those of one sink share their fingerprint. */
  readonly gadgets: readonly (Gadget & Identified)[];
  readonly unprotected: readonly FlaggedSite<UnprotectedKind>[];
  /** Only in an enclave. */
  readonly hostUses?: readonly FlaggedSite<HostUseKind>[];
}

export type Cause =
  'undecodable' | 'apx' | 'computed-branch' | 'no-function' | 'stubs' | 'not-machine-code' | 'relocations' | 'section';

export interface Unanalysed extends Identified {
  readonly file: string;
  readonly function?: string;
  readonly address?: string;
  readonly sourcePosition?: Site['sourcePosition'];
  readonly cause: Cause;
  readonly reason: string;
  readonly remedy: string;
}

/** Code outside the audited files that is taken to be hardened. */
export interface Assumptions {
  readonly imports: readonly string[];
  readonly libraries: readonly string[];
}

export interface EnclaveReport {
  /** The files whose first page is executable. No baseline accepts that. */
  readonly executableFirstPages: readonly string[];
  /** The undefined weak symbols, which were taken to be null. */
  readonly absentSymbols: readonly string[];
}

export interface Listing {
  readonly functions: readonly AuditedFunction[];
  readonly unanalysed: readonly Unanalysed[];
}

export interface AuditReport extends Report {
  readonly summary: Report['summary'] & {
    readonly unprotected: number;
    readonly unanalysed: number;
    /** Only of an enclave. */
    readonly hostUses?: number;
    /** Findings that a baseline accepts, which no other count or list includes. */
    readonly accepted: number;
  };
  readonly level: Level;
  readonly functions: readonly AuditedFunction[];
  readonly unanalysed: readonly Unanalysed[];
  /** How many calls were counted as fences, and on what ground. */
  readonly calls: Readonly<Record<CallFence, number>> & { readonly policy: CallPolicy };
  readonly argumentsTrusted: boolean;
  readonly assumptions: Assumptions;
  readonly enclave?: EnclaveReport;
  /** What a baseline accepts, where the audit was asked for that. */
  readonly accepted?: Listing;
}

export function rulesOutAssumptions({ enclave }: AuditReport, noAssumptions: boolean = false): boolean {
  return noAssumptions || enclave !== undefined;
}

/** The warnings that say what callers in other files are assumed to do. */
export function demandsOnCallers({ warnings }: AuditReport): AuditReport['warnings'] {
  return warnings.filter(({ code }) => code === 'unfenced-result' || code === 'unfenced-entry');
}

export function countFindings({ summary, enclave }: AuditReport): number {
  const ofEnclave = (summary.hostUses ?? 0) + (enclave?.executableFirstPages.length ?? 0);
  return summary.openGadgets + summary.unprotected + summary.unanalysed + ofEnclave;
}

/** Those that the function's report lists. A gadget counts once for its sink. */
export function countFindingsIn({ openSinks, unprotected, hostUses = [] }: AuditedFunction): number {
  return openSinks + unprotected.length + hostUses.length;
}
