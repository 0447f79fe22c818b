// What the steps of hardening one file share.
import type { Image } from '../../elf/image.js';
import { decoderFor } from '../../binary/decode/decoder.js';
import { isUnknown } from '../../binary/decode/form.js';
import type { Instruction } from '../../binary/module/instruction.js';
import { recoverProgram, type Program, type Routine } from '../../binary/program.js';
import type { PassOptions } from '../../pass/harden-module.js';
import { MirfenceError, Refusals, type SourceLocation, type Warning } from '../../support/diagnostics.js';
import type { Tuning } from '../../tune/tuning.js';
import { findContexts, type Context } from '../text/assembler-state.js';
import { Edits, Order } from '../edit/edits.js';
import { findExcludedRanges, type ExcludedRange } from './excluded-ranges.js';
import { freeLabelNumber, StatementRanges, type StatementRange } from '../text/markers.js';
import { FenceSites } from '../edit/fence-sites.js';
import { locationOf, type Source } from '../text/source.js';
import { unknownFormsIn } from './unknown-instructions.js';

export interface AssemblyOptions extends PassOptions {
  /** Whether to rewrite returns and branches through memory. Without that, a call is no fence. */
  readonly cfi: boolean;
  /** Whether to check the result even if a compiler wrote all of it. */
  readonly verifySplice?: boolean;
  /** Patterns for the functions and labels whose code must stay byte for byte. */
  readonly leave?: readonly string[];
  /** Set where a compiler's code may be changed to need fewer fences. */
  readonly tune?: Tuning;
  /** Whether each fence gets a counter. */
  readonly countFences?: boolean;
}

export const OR_LEAVE = 'or keep the code as it is with --leave';

export class Job {
  readonly program: Program;
  /** Whether it has instructions that only the assembler knows. */
  readonly hasUnknown: boolean;
  readonly statementRanges: StatementRanges;
  /** What the user asks to keep as it is, in address order. */
  readonly excluded: readonly ExcludedRange[];
  readonly edits: Edits;
  readonly fenceSites: FenceSites;
  /** Instructions whose new form has a fence in it. */
  readonly rewritten = new Set<Instruction>();
  readonly warnings: Warning[] = [];
  /** For each function with something that had to be left as it is: where, and why. */
  readonly unhardenable = new Map<string, { readonly location: SourceLocation; readonly advice?: string }>();
  /** Numbers for the labels inside a rewrite. */
  readonly labels: readonly [number, number];
  /** Instructions that need a fence and can have none, each refused or warned of. The pass goes on without them. */
  readonly unfenceable = new Set<Instruction>();
  private readonly refused = new Map<string, MirfenceError>();
  private readonly ownLabels = new Map<number, string>();
  private readonly warned = new Set<string>();
  private contexts: Map<StatementRange, Context> | undefined;

  constructor(
    readonly source: Source,
    image: Image,
    readonly options: AssemblyOptions,
    private readonly startsInIntelSyntax: boolean,
  ) {
    this.statementRanges = new StatementRanges(image, source);
    this.program = recoverProgram(image, decoderFor(options), {
      unknownForms: unknownFormsIn(image, source),
      statements: this.statementRanges.statements,
    });
    this.hasUnknown = [...this.program.routines.values()].some(({ code }) => code.some(({ form }) => isUnknown(form)));
    this.excluded = findExcludedRanges(this.program, this.statementRanges, options.leave);
    this.edits = new Edits(image, this.statementRanges, this.excluded);
    this.fenceSites = new FenceSites(this.program, source, this.edits);
    const free = freeLabelNumber(source);
    this.labels = [free + 1, free + 2];
  }

  /** A label of ours at the address, ahead of its fence. Text must be able to go there. */
  labelAt(address: number): string {
    if (!this.ownLabels.has(address)) {
      this.ownLabels.set(address, `.Lmirfence_${this.labels[0]}_${this.ownLabels.size}`);
      this.edits.insert(address, Order.label, [`${this.ownLabels.get(address)}:`]);
    }
    return this.ownLabels.get(address)!;
  }

  locate(address: number): SourceLocation {
    const statementRange = this.statementRanges.at(address);
    return statementRange ? locationOf(statementRange.statement) : { file: this.source.options.name };
  }

  isHandWritten(instruction: Instruction): boolean {
    return this.fenceSites.statementOf(instruction)?.isHandWritten ?? true;
  }

  contextOf({ next }: Instruction): Context {
    return (this.contexts ??= findContexts(this.source, this.statementRanges, this.startsInIntelSyntax)).get(
      this.statementRanges.at(next - 1)!,
    )!;
  }

  private onlyLooksLikeCode({ guessed, entry }: Routine): boolean {
    return (
      guessed &&
      this.statementRanges.at(entry)?.statement.kind === 'data' &&
      this.program.code.at(entry).form.mnemonic !== 'endbr64'
    );
  }

  /** Bytes that only look like code, and that no other code leads to, may be data and must not be touched. */
  mayBeData(routine: Routine): boolean {
    return this.onlyLooksLikeCode(routine) && [...routine.callers].every((caller) => this.onlyLooksLikeCode(caller));
  }

  markUnhardenable(address: number, advice?: string): void {
    // A name that is made from an address changes with the edits.
    const key = this.program.functions.at(address)!.name.replace(/@0x\w+$/, '');
    if (!this.unhardenable.has(key)) this.unhardenable.set(key, { location: this.locate(address), advice });
  }

  /** Each message is given once for a function. */
  warn(code: Warning['code'], at: number | StatementRange, message: string): void {
    const isPiece = typeof at !== 'number';
    const name = isPiece ? undefined : this.program.functions.at(at)?.name;
    const key = `${name} ${message}`;
    if (this.warned.has(key)) return;
    this.warned.add(key);
    this.warnings.push({
      code,
      message,
      function: name,
      location: isPiece ? locationOf(at.statement) : this.locate(at),
    });
  }

  /** `cause` may end with a remedy of its own. Leaving the code alone is always one. */
  refusal(instruction: Instruction, cause: string): MirfenceError {
    const { address, next, form } = instruction;
    const name = this.program.functions.at(address)!.name;
    const text = isUnknown(form)
      ? this.statementRanges.at(next - 1)!.statement.text
      : this.program.names.textOf(instruction);
    return new MirfenceError(
      `cannot harden '${text}' in function '${name}': ${cause}; ${OR_LEAVE}`,
      this.locate(next - 1),
    );
  }

  /** Work goes on after it, so that one run finds them all. */
  refuse(error: MirfenceError): void {
    this.refused.set(JSON.stringify([error.location, error.message]), error);
  }

  /** Runs a step that may throw a refusal. */
  attempt(step: () => void): void {
    try {
      step();
    } catch (error) {
      if (!(error instanceof MirfenceError)) throw error;
      this.refuse(error);
    }
  }

  /** In the order of their lines. */
  throwRefusals(): void {
    const lineOf = ({ location }: MirfenceError): number => location?.line ?? 0;
    if (this.refused.size > 0) throw new Refusals([...this.refused.values()].sort((a, b) => lineOf(a) - lineOf(b)));
  }
}
