// Writes the source again with its edits, and with or without markers. All else stays as it was, macros and comments
// too.
//
// A *marker* is a label before a statement, whose address the assembler records. An *instance* of a statement is one
// assembling of it, of which a macro may have many. A *variant* is the text that some instances need: see variants.ts.
import { append, getOrAdd } from '../../support/maps.js';
import { freeLabelNumber, marker, needsMarker, Tag } from '../text/markers.js';
import { lineMarker, type Source } from '../text/source.js';
import type { StatementRange, StatementRanges } from '../text/statement-ranges.js';
import type { Statement } from '../text/statement.js';
import type { Unit } from '../unit/unit.js';
import type { ReadonlyEdits } from './edits.js';
import { selectByCounter, type Variants } from './variants.js';

export type Style =
  /** What is added has lines of its own. */
  | 'readable'
  /**
   * What is added follows a `;`, so each statement keeps its line for the assembler's messages and debug information.
   */
  | 'same-lines'
  /** As `same-lines`, but with markers, and without a compiler's comments and debug sections. */
  | 'marked';

/** These change no loaded byte, and one assembler may reject them as another's compiler writes them. */
const FOR_TOOLS_ONLY = /^\.(?:file|addrsig|cg_profile)/;

const COMMENT_ON_SAME_LINE = /^[ \t]*(?:#|\/\/)[^\r\n]*/;

/** Whether it is an unwind directive that describes the instruction before it, and so must stay directly after that. */
function describesPrevious({ kind, text }: Statement): boolean {
  return kind === 'frame' && !/^\.cfi_(?:end|start)proc/.test(text);
}

class Renderer {
  /** What goes between two added lines. */
  private readonly separator: string;
  private readonly markerLabel: number;
  /** The text that takes the place of a statement, and the text that goes after and before one. */
  private readonly replacements = new Map<Statement, Variants>();
  private readonly suffixes = new Map<Statement, Variants>();
  private readonly prefixes = new Map<Statement, string>();
  /** The statements whose instances differ, and which therefore need a counter. */
  private readonly counted = new Set<Statement>();
  /** Those that have one text for every instance of their statement. */
  private readonly uniform = new Set<Variants>();

  constructor(
    private readonly source: Source,
    private readonly style: Style,
  ) {
    this.separator = style === 'readable' ? `${source.lineBreak}\t` : '; ';
    this.markerLabel = freeLabelNumber(source);
  }

  /** Turns the edits, which are by statement range, into text for each statement. */
  addEdits(edits: ReadonlyEdits, ranges: StatementRanges): void {
    for (const range of edits.byRange.keys()) {
      const chunks = edits.chunksOf(range)!;
      const lines = chunks.flatMap((chunk, index) => this.withMarker(range.statement, index + 1, chunk.lines));
      this.addVariant(this.replacements, range, lines);
    }
    for (const [range, lines] of edits.afterRange)
      this.addVariant(this.suffixes, range, this.withMarker(range.statement, Tag.between, lines));
    for (const [statement, lines] of edits.beforeStatement)
      this.prefixes.set(statement, this.withMarker(statement, Tag.between, lines).join(this.separator));

    for (const [statement, variants] of [...this.replacements, ...this.suffixes]) {
      // If the first variant covers every instance, it is the only one.
      const [instancesOfFirst] = variants.values();
      if (instancesOfFirst.length === ranges.timesAssembled(statement)) this.uniform.add(variants);
      else this.counted.add(statement);
    }
  }

  /** Puts a marker before the lines, in the style that has markers. */
  private withMarker(statement: Statement, tag: number, lines: readonly string[]): readonly string[] {
    return this.style === 'marked' ? [marker(this.markerLabel, statement, tag), ...lines] : lines;
  }

  /** Records that this instance of a statement needs these lines. Instances that need the same share a variant. */
  private addVariant(all: Map<Statement, Variants>, range: StatementRange, lines: readonly string[]): void {
    const variants = getOrAdd(all, range.statement, (): Variants => new Map());
    append(variants, lines.join(this.separator), range.instance);
  }

  /** The symbol that counts a statement's instances. The label's number keeps it apart from an earlier run's. */
  private counterOf({ id }: Statement): string {
    return `.Lmirfence_count${this.markerLabel}_${id}`;
  }

  /** Text that gives each instance of the statement its variant, and `otherwise` to those that have none. */
  private select(statement: Statement, variants: Variants, otherwise: string): string {
    const [firstText] = variants.keys();
    if (this.uniform.has(variants)) return firstText;
    return selectByCounter(this.counterOf(statement), variants, otherwise).join(this.separator);
  }

  /** Puts the statement's own markers around its text. */
  private marked(statement: Statement, text: string): string {
    const start = marker(this.markerLabel, statement, Tag.start);
    // A range lasts to the next marker, and a compiler's data has none. Where that may follow, the end needs a marker.
    const isAmongUnmarkedData =
      this.source.options.isCompiled && statement.kind === 'data' && (statement.isHandWritten || !statement.mayBeCode);
    if (!isAmongUnmarkedData) return `${start}; ${text}`;
    return `${start}; ${text}; ${marker(this.markerLabel, statement, Tag.end)}`;
  }

  /** What is written for a statement: its prefix, its marker, the step of its counter, and its own or its new text. */
  private textOf(statement: Statement): string {
    const { separator, style } = this;
    if (style === 'marked') {
      const isForTools = statement.isDebugData || (!statement.isHandWritten && FOR_TOOLS_ONLY.test(statement.text));
      if (isForTools) return '';
    }
    const variants = this.replacements.get(statement);
    let text = variants ? this.select(statement, variants, statement.text) : statement.text;
    if (this.counted.has(statement)) {
      const counter = this.counterOf(statement);
      text = `.set ${counter}, ${counter} + 1${separator}${text}`;
    }
    if (style === 'marked' && needsMarker(statement)) text = this.marked(statement, text);

    const prefix = this.prefixes.get(statement);
    if (prefix === undefined) return text;
    // A label that starts its line goes on doing so.
    const startsLine = style === 'readable' && !/[ \t]$/.test(statement.leadingText);
    return startsLine ? `\t${prefix}${this.source.lineBreak}${text}` : prefix + separator + text;
  }

  /** What comes before the first statement: the counters' first values, and the file's name for messages. */
  private preamble(): string {
    const { lineBreak, options } = this.source;
    const counters = Array.from(this.counted, (statement) => `.set ${this.counterOf(statement)}, -1${lineBreak}`);
    const keepsUsersLines = this.style !== 'readable' && !options.isCompiled;
    return counters.join('') + (keepsUsersLines ? lineMarker(1, options.name) : '');
  }

  /** Puts a suffix at the start of the gap after a statement, but lets a comment stay on its instruction's line. */
  private gapWithSuffix(gap: string, suffix: string): string {
    const comment = this.style === 'readable' ? (COMMENT_ON_SAME_LINE.exec(gap)?.[0] ?? '') : '';
    return comment + this.separator + suffix + gap.slice(comment.length);
  }

  render(): string {
    const { source, style } = this;
    // Between a compiler's statements are only comments and line directives, which would slow the assembler.
    const dropsGaps = style === 'marked' && source.options.isCompiled;
    const parts = [this.preamble()];
    // A statement's suffix waits until the unwind directives that describe the statement have been written.
    let pendingSuffix: string | undefined;
    for (const statement of source.statements) {
      let gap = dropsGaps ? '\n' : statement.leadingText;
      if (pendingSuffix !== undefined && !describesPrevious(statement)) {
        gap = this.gapWithSuffix(gap, pendingSuffix);
        pendingSuffix = undefined;
      }
      parts.push(gap, this.textOf(statement));
      const suffixes = this.suffixes.get(statement);
      if (suffixes) pendingSuffix = this.select(statement, suffixes, '');
    }
    const lastGap = dropsGaps ? '\n' : source.trailingText;
    parts.push(pendingSuffix === undefined ? lastGap : this.gapWithSuffix(lastGap, pendingSuffix));
    if (style !== 'readable' && !source.trailingText.endsWith('\n')) parts.push('\n');
    return parts.join('');
  }
}

/** The source with markers and no edits, from which a unit is made. */
export function renderWithMarkers(source: Source): string {
  return new Renderer(source, 'marked').render();
}

/** The unit's source with its edits. */
export function render({ source, statementRanges }: Unit, edits: ReadonlyEdits, style: Style): string {
  const renderer = new Renderer(source, style);
  renderer.addEdits(edits, statementRanges);
  return renderer.render();
}
