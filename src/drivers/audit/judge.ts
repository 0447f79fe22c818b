// Whether an audit passes. The command line and the library must agree, so this alone decides.
import { countFindings, demandsOnCallers, rulesOutAssumptions, type AuditReport } from '../../audit/results/results.js';
import { describeAssumptions } from '../../report/audit.js';

export interface Judgement {
  readonly passed: boolean;
  /** What the result rests on, where that is ruled out. */
  readonly assumed: readonly string[];
}

export function judge(report: AuditReport, { noAssumptions }: { readonly noAssumptions?: boolean }): Judgement {
  const lateLoads = demandsOnCallers(report).map((warning) => `the callers of '${warning.function}'`);
  const assumed = rulesOutAssumptions(report, noAssumptions)
    ? [...describeAssumptions(report.assumptions, Infinity), ...lateLoads]
    : [];
  return { passed: countFindings(report) + assumed.length === 0, assumed };
}
