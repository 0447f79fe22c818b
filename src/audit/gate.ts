// The one gate: no object is written until it has been audited. What stays open is a warning that fails --strict,
// and what hardening should have closed is a bug.
import type { Paths } from '../analysis/checker.js';
import type { Site } from '../analysis/findings.js';
import { contains, type Range } from '../elf/ranges.js';
import { isThunk } from '../binary/lvi/calls.js';
import { imageAddressOf } from '../binary/lvi/sites.js';
import type { UnknownForms } from '../binary/module/disassembly.js';
import type { ModelOptions } from '../pass/lower.js';
import { MirfenceError, type SourceLocation, type Warning } from '../support/diagnostics.js';
import { audit } from './audit.js';
import { countFindings, type AuditedFunction, type AuditReport, type Unanalysed } from './results/results.js';

/** In the object's image. `offset` is its place in its section, and `functions` are those that it lies in. */
export interface ExcludedCode extends Range {
  readonly offset: number;
  readonly functions: readonly string[];
}

export interface GateOptions extends ModelOptions {
  /** Whether the MIR checker has proved every function, which is enough where the decoder cannot read one. */
  readonly isProvedAsMir?: boolean;
  readonly unknownForms?: UnknownForms;
  /** Whether the user asked for something to be left open. */
  readonly expectsFindings?: boolean;
  /** The code that the user asked to keep as it is. What ends in it is no concern of the gate's. */
  readonly excludedCode?: readonly ExcludedCode[];
  /** The functions in which hardening knowingly left something. */
  readonly unhardenable?: ReadonlyMap<string, { readonly location: SourceLocation; readonly advice?: string }>;
}

export function auditObject(
  name: string,
  object: Buffer,
  { conditionalBranches, level, unknownForms }: GateOptions,
  paths?: Paths,
): Promise<AuditReport> {
  return audit([name], () => object, { conditionalBranches, level, paths, unknownForms, sourcesPerSink: 1 });
}

/** Whether hardening the assembly could close anything more. */
export function hasClosableFindings(report: AuditReport): boolean {
  return countFindings(report) > report.summary.unanalysed || report.assumptions.imports.some(isThunk);
}

function whatIsOpen(
  { gadgets, unprotected }: AuditedFunction,
  left: readonly Range[],
): [Warning['code'], string] | undefined {
  const counts = (each: Site): boolean => !contains(left, imageAddressOf(each));
  const [gadget, site] = [gadgets.find(({ sink }) => counts(sink)), unprotected.find(counts)];
  if (site)
    return [
      'load-and-branch',
      `has '${site.instruction}', which no fence can protect, since the load and the branch are one`,
    ];
  return (
    gadget && [
      'assembly-source',
      `has an open gadget from '${gadget.source.instruction}' to '${gadget.sink.instruction}'`,
    ]
  );
}

function liesIn({ start, end, offset, functions }: ExcludedCode, place: Unanalysed): boolean {
  const distance = Number(place.address) - offset;
  return functions.includes(place.function!) && distance >= 0 && distance < end - start;
}

function describeUnanalysed(
  { function: name, address, cause, reason, remedy }: Unanalysed,
  isProvedAsMir: boolean | undefined,
): [Warning['code'], string] {
  if (cause === 'apx' && isProvedAsMir)
    return ['not-audited', `function '${name}' is proved as MIR, but audit cannot read it: it has ${reason}`];
  const subject = name === undefined ? 'the code' : `function '${name}'`;
  return [
    'assembly-source',
    `${subject} cannot be checked${address === undefined ? '' : ` at ${address}`}: ${reason}; ${remedy}`,
  ];
}

export function gateWarnings(
  report: AuditReport,
  { isProvedAsMir, unhardenable, excludedCode = [], expectsFindings }: GateOptions,
): Warning[] {
  const [file] = report.files;
  const warning = (name: string | undefined, [code, message]: [Warning['code'], string]): Warning => {
    const { location = { file }, advice } = unhardenable?.get(name?.replace(/@0x\w+$/, '') ?? '') ?? {};
    return { code, message: advice === undefined ? message : `${message}; ${advice}`, function: name, location };
  };
  const open = report.functions.flatMap((fn): Warning[] => {
    const what = whatIsOpen(fn, excludedCode);
    return what ? [warning(fn.name, [what[0], `function '${fn.name}' ${what[1]}`])] : [];
  });
  // Code that was left open can open its callers too.
  if (open.length > 0 && !expectsFindings && !unhardenable?.size && report.unanalysed.length === 0) {
    throw new MirfenceError(
      `the audit found that ${open[0].message}, so nothing was written; this is a bug in mirfence`,
      { file },
    );
  }
  const thunks = report.assumptions.imports
    .filter(isThunk)
    .map((name): [Warning['code'], string] => [
      'external-thunk',
      `'${name}' is in another file; what it is given is fenced, but it must protect its own branch, so audit the linked file`,
    ]);
  return [
    ...open,
    ...report.unanalysed
      .filter((place) => !excludedCode.some((left) => liesIn(left, place)))
      .map((place) => warning(place.function, describeUnanalysed(place, isProvedAsMir))),
    ...thunks.map((thunk) => warning(undefined, thunk)),
  ];
}

export async function gate(name: string, object: Buffer, options: GateOptions): Promise<Warning[]> {
  return gateWarnings(await auditObject(name, object, options), options);
}
