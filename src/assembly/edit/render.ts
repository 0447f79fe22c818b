// Writes the source again with its edits, and with or without marks. All else stays as it was, macros and comments too.
import type { Edits } from './edits.js';
import { END_TAG, freeLabelNumber, hasMarker, marker, type StatementRange } from '../text/markers.js';
import { lineMarker, type Source, type Statement } from '../text/source.js';

/**
 * `readable`: what is added has lines of its own. `same-lines`: every statement stays on its line, for the assembler's
 * messages and debug information. `marked`: so too, with marks and without a compiler's debug sections.
 */
export type Style = 'readable' | 'same-lines' | 'marked';

/** The tag of text that is put between pieces. A piece's own chunks are tagged from 1. */
export const BETWEEN_TAG = END_TAG - 1;

/** These change no loaded byte, and not every assembler takes them as another's compiler writes them. */
const FOR_TOOLS_ONLY = /^\.(?:file|addrsig|cg_profile)/;

/** An expression that holds when the counter is one of these, which are in order. Even steps take one term. */
function oneOf(counter: string, instances: readonly number[]): string {
  const terms: string[] = [];
  for (let first = 0, last = 0; first < instances.length; first = ++last) {
    const step = instances[first + 1] - instances[first];
    while (instances[last + 1] - instances[last] === step) last++;
    if (last - first < 2) last = first;
    const [from, to] = [instances[first], instances[last]];
    const onStep = step > 1 ? ` && ((${counter} - ${from}) / ${step} * ${step} == ${counter} - ${from})` : '';
    terms.push(
      last === first ? `(${counter} == ${from})` : `((${counter} >= ${from}) && (${counter} <= ${to})${onStep})`,
    );
  }
  return terms.join(' || ');
}

/** For each text that a statement needs, the instances that need it. */
type Variants = Map<string, number[]>;

class Renderer {
  private readonly separator: string;
  private readonly label: number;
  private readonly own = new Map<Statement, Variants>();
  private readonly after = new Map<Statement, Variants>();
  private readonly counted = new Set<Statement>();

  constructor(
    private readonly source: Source,
    private readonly edits: Edits | undefined,
    private readonly style: Style,
  ) {
    this.separator = style === 'readable' ? `${source.lineBreak}\t` : '; ';
    this.label = freeLabelNumber(source);
    for (const statementRange of edits?.byRange.keys() ?? []) {
      const lines = edits!
        .chunksOf(statementRange)!
        .flatMap((chunk, index) => this.tagged(statementRange.statement, index + 1, chunk.lines));
      this.addVariant(this.own, statementRange, lines);
    }
    for (const [statementRange, lines] of edits?.afterRange ?? [])
      this.addVariant(this.after, statementRange, this.tagged(statementRange.statement, BETWEEN_TAG, lines));
    for (const [statement, variants] of [...this.own, ...this.after]) {
      const [instances] = variants.values();
      if (instances.length < edits!.statementRanges.counts[statement.id]) this.counted.add(statement);
    }
  }

  /** Text that was hardened before may have counters of its own. */
  private counterOf({ id }: Statement): string {
    return `.Lmirfence_count${this.label}_${id}`;
  }

  private tagged(statement: Statement, tag: number, lines: readonly string[]): readonly string[] {
    return this.style === 'marked' ? [marker(this.label, statement, tag), ...lines] : lines;
  }

  private addVariant(
    all: Map<Statement, Variants>,
    { statement, instance }: StatementRange,
    lines: readonly string[],
  ): void {
    const variants = all.get(statement) ?? all.set(statement, new Map()).get(statement)!;
    const text = lines.join(this.separator);
    (variants.get(text) ?? variants.set(text, []).get(text)!).push(instance);
  }

  /** Where a macro's uses need different text, a counter tells them apart. */
  private choose(statement: Statement, variants: Variants, otherwise: string): string {
    const [[text, instances]] = variants;
    if (instances.length === this.edits!.statementRanges.counts[statement.id]) return text;
    const cases = [...variants].flatMap(([each, numbers], index) => [
      `${index === 0 ? '.if' : '.elseif'} ${oneOf(
        this.counterOf(statement),
        numbers.sort((a, b) => a - b),
      )}`,
      each,
    ]);
    return [...cases, ...(otherwise === '' ? [] : ['.else', otherwise]), '.endif'].join(this.separator);
  }

  private textOf(statement: Statement): string {
    const { separator, style } = this;
    if (
      style === 'marked' &&
      (statement.isDebugData || (!statement.isHandWritten && FOR_TOOLS_ONLY.test(statement.text)))
    )
      return '';
    const variants = this.own.get(statement);
    let text = variants ? this.choose(statement, variants, statement.text) : statement.text;
    if (this.counted.has(statement))
      text = `.set ${this.counterOf(statement)}, ${this.counterOf(statement)} + 1${separator}${text}`;
    if (style === 'marked' && hasMarker(statement)) {
      const isFollowed =
        this.source.options.isCompiled &&
        statement.kind === 'data' &&
        (statement.isHandWritten || !statement.mayBeCode);
      text = `${marker(this.label, statement, 0)}; ${text}${isFollowed ? `; ${marker(this.label, statement, END_TAG)}` : ''}`;
    }
    const before = this.edits?.beforeStatement.get(statement);
    if (!before) return text;
    const isIndented = style !== 'readable' || /[ \t]$/.test(statement.lead);
    const lines = this.tagged(statement, BETWEEN_TAG, before).join(separator);
    return isIndented ? lines + separator + text : `\t${lines}${this.source.lineBreak}${text}`;
  }

  render(): string {
    const { source, separator, style } = this;
    const counters = Array.from(
      this.counted,
      (statement) => `.set ${this.counterOf(statement)}, -1${source.lineBreak}`,
    );
    const parts = [
      ...counters,
      style === 'readable' || source.options.isCompiled ? '' : lineMarker(1, source.options.name),
    ];
    // Between a compiler's statements are only comments and line directives.
    const isBare = style === 'marked' && source.options.isCompiled;
    let pending: string | undefined;
    const addLead = (lead: string, isDue: boolean): void => {
      if (pending === undefined || !isDue) return void parts.push(lead);
      // A comment stays on the line of its instruction.
      const comment = style === 'readable' ? (/^[ \t]*(?:#|\/\/)[^\r\n]*/.exec(lead)?.[0] ?? '') : '';
      parts.push(comment, separator, pending, lead.slice(comment.length));
      pending = undefined;
    };
    for (const statement of source.statements) {
      const isOwnFrame = statement.kind === 'frame' && !/^\.cfi_(?:end|start)proc/.test(statement.text);
      addLead(isBare ? '\n' : statement.lead, !isOwnFrame);
      parts.push(this.textOf(statement));
      const variants = this.after.get(statement);
      if (variants) pending = this.choose(statement, variants, '');
    }
    addLead(isBare ? '\n' : source.trailer, true);
    return parts.join('') + (style === 'readable' || source.trailer.endsWith('\n') ? '' : '\n');
  }
}

export function render(source: Source, edits: Edits | undefined, style: Style): string {
  return new Renderer(source, edits, style).render();
}
