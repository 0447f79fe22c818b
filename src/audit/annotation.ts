// The hook by which a caller adds to the findings of each file, such as their source lines or the objects they came
// from.
import type { Program, Routine } from '../binary/program.js';
import type { Warning } from '../support/diagnostics.js';
import type { Input } from './inputs.js';
import type { AuditedFunction, Unanalysed } from './results/results.js';

/** A function's report, with the first routine that it is about. An annotator may replace the report. */
export interface FunctionResult {
  report: AuditedFunction;
  readonly routine: Routine;
}

/** The report of a coverage gap, with the gap's address in the image. */
export interface GapResult {
  readonly report: Unanalysed;
  readonly address?: number;
}

/** It is called once for each ELF file, while the file's bytes are at hand, and returns any warnings of its own. */
export type Annotator = (
  functions: FunctionResult[],
  program: Program,
  input: Input,
  gaps: GapResult[],
) => Promise<Warning[]>;
