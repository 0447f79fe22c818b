// What an object's record of its hardening says of a function's findings. It only ever adds a note.
import type { AuditedFunction, AuditReport, HardeningRecord } from '../audit/results/results.js';

/** The options that could have left open what the function has. */
function causesIn(record: HardeningRecord, fn: AuditedFunction, { argumentsTrusted }: AuditReport): string[] {
  const sinks = fn.gadgets.map(({ sink }) => sink);
  const hasCompare = fn.unprotected.some(({ kind }) => kind === 'repeated-compare');
  const hasBranch = fn.unprotected.some(({ kind }) => kind !== 'repeated-compare');
  const reachesCallee = argumentsTrusted && sinks.some((sink) => sink.function !== undefined);
  const causes: [applies: boolean, cause: string][] = [
    [record.level === 'cf' && (hasCompare || sinks.some(({ kind }) => kind !== 'target')), 'at --level cf'],
    [!record.conditionalBranches && sinks.some(({ kind }) => kind === 'branch'), 'with --no-cbranch'],
    [!record.cfi && hasBranch, 'with --no-cfi'],
    [!record.fenceArguments && reachesCallee, 'without --fence-arguments'],
    [record.leave.length > 0, `with ${record.leave.map((pattern) => `--leave '${pattern}'`).join(' ')}`],
  ];
  return causes.flatMap(([applies, cause]) => (applies ? [cause] : []));
}

/** A partial link joins objects and their records, so a record need not be about this very function. */
export function explain(fn: AuditedFunction, report: AuditReport): string[] {
  return (fn.hardenedWith ?? []).flatMap((record) => {
    const causes = causesIn(record, fn, report).join(' and ');
    return causes === '' ? [] : [`its object holds code that was hardened ${causes}, by mirfence ${record.version}`];
  });
}
