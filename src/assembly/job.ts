// What the steps of hardening one file share.
import type { Instruction } from '../machine/code.js';
import type { Program, Routine } from '../machine/program.js';
import type { PassOptions } from '../pass/harden-module.js';
import { MirfenceError, type SourceLocation, type Warning } from '../support/diagnostics.js';
import type { SpareVectors, Tuning } from '../tune/tuning.js';
import { findContexts, type Context } from './context.js';
import { Edits } from './edits.js';
import { freeLabelNumber, Pieces, type Piece } from './marks.js';
import { Places } from './places.js';
import { locationOf, type Source } from './source.js';

export interface AssemblyOptions extends PassOptions {
  /** Whether to rewrite returns and branches through memory. Without that, a call is no fence. */
  readonly cfi: boolean;
  /** Set where a compiler's code may be changed to need fewer fences. */
  readonly tune?: Tuning;
  /** Set where spills may be kept in registers. */
  readonly spareVectors?: SpareVectors;
  /** Whether to call the TLS resolver by name where the code calls it through the GOT. rustc has no option for that. */
  readonly callsTlsDirectly?: boolean;
}

export class Job {
  readonly pieces: Pieces;
  readonly edits: Edits;
  readonly places: Places;
  /** Instructions whose new form has a fence in it. */
  readonly rewritten = new Set<Instruction>();
  readonly warnings: Warning[] = [];
  /** For each function with something that had to be left as it is: where, and why. */
  readonly leftOpen = new Map<string, { readonly location: SourceLocation; readonly advice?: string }>();
  /** Numbers for the labels inside a rewrite. */
  readonly labels: readonly [number, number];
  private contexts: Map<Piece, Context> | undefined;

  constructor(
    readonly source: Source,
    readonly program: Program,
    readonly options: AssemblyOptions,
    private readonly startsInIntelSyntax: boolean,
  ) {
    this.pieces = new Pieces(program.image, source);
    this.edits = new Edits(program.image, this.pieces);
    this.places = new Places(program, source, this.edits);
    const free = freeLabelNumber(source);
    this.labels = [free + 1, free + 2];
  }

  locate(address: number): SourceLocation {
    const piece = this.pieces.at(address);
    return piece ? locationOf(piece.statement) : { file: this.source.options.name };
  }

  isHandWritten(instruction: Instruction): boolean {
    return this.places.statementOf(instruction)?.isHandWritten ?? true;
  }

  contextOf({ next }: Instruction): Context {
    return (this.contexts ??= findContexts(this.source, this.pieces, this.startsInIntelSyntax)).get(
      this.pieces.at(next - 1)!,
    )!;
  }

  /** Bytes that only look like code may be data, and must not be touched. */
  mayBeData({ guessed, entry }: Routine): boolean {
    return (
      guessed &&
      this.pieces.at(entry)?.statement.kind === 'data' &&
      this.program.code.at(entry).form.mnemonic !== 'endbr64'
    );
  }

  leave(address: number, name: string, advice?: string): void {
    // A name that is made from an address changes with the edits.
    const key = name.replace(/@0x\w+$/, '');
    if (!this.leftOpen.has(key)) this.leftOpen.set(key, { location: this.locate(address), advice });
  }

  refusal({ address, next }: Instruction, cause: string): MirfenceError {
    const name = this.program.functions.at(address)!.name;
    const text = this.program.names.textOf(this.program.code.at(address));
    return new MirfenceError(`cannot harden '${text}' in function '${name}': ${cause}`, this.locate(next - 1));
  }
}
