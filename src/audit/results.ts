// What an audit finds. docs/report.schema.json describes its JSON form.
// The library exports these types, so they must not lead to Node's or the decoder's.
import type { Site } from '../analysis/findings.js';
import type { FunctionReport, Report } from '../pass/results.js';
import type { Level } from '../x86/effect.js';

/** `auto`: by what the file shows. `fence` and `no-fence`: every call, whatever it shows. */
export const CALL_POLICIES = ['auto', 'fence', 'no-fence'] as const;
export type CallPolicy = (typeof CALL_POLICIES)[number];

/** `proved`: every way back from the callee is seen to fence. `assumed`: some way back is not in the file. */
export type CallFence = 'proved' | 'assumed' | 'none';

export type UnprotectedKind = 'return' | 'memory-indirect-branch' | 'repeated-compare';

export interface AuditedFunction extends FunctionReport {
  readonly file: string;
  readonly demangled?: string;
  /** In a linked file: the object or library that it came from, where the link says. */
  readonly origin?: string;
  readonly unprotected: readonly (Site & { readonly kind: UnprotectedKind })[];
}

export type Cause =
  'undecodable' | 'apx' | 'computed-branch' | 'no-function' | 'stubs' | 'not-machine-code' | 'relocations' | 'section';

export interface Unanalysed {
  readonly file: string;
  readonly function?: string;
  readonly address?: string;
  readonly cause: Cause;
  readonly reason: string;
  readonly remedy: string;
}

/** Code outside the audited files that is taken to be hardened. */
export interface Assumptions {
  readonly imports: readonly string[];
  readonly libraries: readonly string[];
}

export interface AuditReport extends Report {
  readonly summary: Report['summary'] & {
    readonly unprotected: number;
    readonly unanalysed: number;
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
}

export function countFindings({ summary }: AuditReport): number {
  return summary.openGadgets + summary.unprotected + summary.unanalysed;
}
