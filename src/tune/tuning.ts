// What --tune tells the rest of the program.
import type { Warning } from '../support/diagnostics.js';

export interface Change {
  readonly name: string;
  /** Estimated fences run per call, where the step is priced. */
  readonly price?: { readonly before: number; readonly after: number };
}

export interface Tuning {
  warn(warnings: readonly Warning[]): void;
  /** With --stats: shows what a step did to the functions of a file. */
  readonly show?: (step: string, file: string, changes: readonly Change[]) => void;
}
