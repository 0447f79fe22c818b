// Splits assembly into statements. It needs only their bounds and kinds: the assembler says what they mean.
import { rangeAt, type Range } from '../../elf/ranges.js';
import type { SourceLocation } from '../../support/diagnostics.js';
import { readText } from '../../support/files.js';
import { countLines, fromByteString } from '../../support/text.js';
import { handWrittenRanges } from './hand-written.js';
import { findInclude, kindOfInclude, Nesting } from './includes.js';

/**
 * `instruction` covers a macro's use too, and an include that stays a directive. `padding` is whatever fills up to an
 * address.
 */
export type Kind = 'instruction' | 'data' | 'padding' | 'label' | 'frame' | 'syntax' | 'other';

export interface Statement {
  readonly id: number;
  readonly kind: Kind;
  readonly text: string;
  /** All the text between the statement before and this one. */
  readonly lead: string;
  /** Whether it is in the body of a macro or a repetition, and so may be assembled many times. */
  readonly isRepeatable: boolean;
  /** False only for what a compiler is known to have written, whose references are all by label. */
  readonly isHandWritten: boolean;
  /** False only where it is known to be among a compiler's data. */
  readonly mayBeCode: boolean;
  /** Set on a local label whose address is wanted, which no symbol would give. */
  readonly isLandmark: boolean;
  /** Set on a stretch of a compiler's debug sections, which is one statement. */
  readonly isDebugData: boolean;
  readonly file: string;
  readonly line: number;
}

export interface SourceOptions {
  readonly name: string;
  /** Whether a compiler wrote it, apart from any inline assembly. */
  readonly isCompiled: boolean;
  readonly hasLandmarks?: boolean;
  /** Whether it was lifted from an object, and so opens each instruction that it spells in bytes with `LIFTED_BYTES`. */
  readonly isLifted?: boolean;
  /** Puts the user's names in place of any that stand for them in the text. */
  readonly withNames?: (text: string) => string;
  /** Without these, `.include` is a directive like any other. */
  readonly includeFolders?: readonly string[];
}

export const LIFTED_BYTES = '.dc.b';

// A regular expression keeps each repeat of a group on a stack, so these take a bounded number at a time.
const GAP = /(?:[\s;]+|\/\*[^]*?\*\/|(?:#|\/(?!\*))[^\r\n]*|\.loc[ \t]+\d[^\r\n;/]*){1,999}/y;
const LABEL = /(?:"(?:[^"\\\n]|\\.)*"|(?:\\\(\)|[\w.$@?&\\\x80-\xff])+)[ \t]*:/y;
const UNQUOTED = /(?:[^\r\n;#"'/]+|'(?:\\.|[^\\\n])'?|\/\*[^]*?\*\/|\/(?!\/)|'){1,999}/y;
const QUOTED = /(?:[^"\\]+|\\[^]){1,999}/y;
const LINE_MARKER = /^#(?:line)? *(\d+) +"((?:[^"\\\n]|\\.)*)".*\n/gm;

const KINDS: readonly (readonly [RegExp, Kind])[] = [
  [
    /^\.(?:byte|short|hword|word|long|int|quad|octa|[248]byte|value|asci[iz]|string\d*|zero|fill|space|skip|nops?)$/,
    'data',
  ],
  [/^\.(?:[su]leb128|incbin|base64|float|single|double|tfloat|hfloat|bfloat16|(?:dc|dcb|ds)(?:\.\w)?)$/, 'data'],
  [/^\.(?:(?:p2|b|pref)?align[wl]?|org)$/, 'padding'],
  [/^\.insn$/, 'instruction'],
  [/^\.cfi_/, 'frame'],
  [/^\.(?:intel|att)_syntax$/, 'syntax'],
];
const kindsByDirective = new Map<string, Kind>();

const DEBUG_SECTION =
  /^\.section\s+\.debug_(?:info|abbrev|loc|ranges|rnglists|str|addr|line|aranges|names|pub|gnu_pub|types|mac)/;
/** gcc puts `.file` among a section's macros, so that ends none. */
const AFTER_DEBUG_SECTION = /\n[ \t]*(?:\.(?:text|data|bss|section|pushsection|ident|addrsig)\b|#APP)/g;
const DATA_SECTION =
  /^\.(?:data|bss|section\s+(?!\.note\.gnu\.property)[^,\s]+\s*,\s*"[^"x]*"|section\s+\.(?:rodata|data|bss))/;

export function directiveOf(text: string): string {
  return text[0] === '.' ? /^[\w.]+/.exec(text)![0].toLowerCase() : '';
}

function kindOf(text: string, directive: string): Kind {
  if (text.includes('=') && /^(?:"[^"]*"|[^\s=]+)\s*=/.test(text)) return 'other';
  if (directive === '') return 'instruction';
  if (!kindsByDirective.has(directive)) {
    kindsByDirective.set(directive, KINDS.find(([pattern]) => pattern.test(directive))?.[1] ?? 'other');
  }
  return kindsByDirective.get(directive)!;
}

function matchAt(pattern: RegExp, text: string, offset: number): string {
  pattern.lastIndex = offset;
  return pattern.test(text) ? text.slice(offset, pattern.lastIndex) : '';
}

export const labelName = ({ text }: Statement): string => text.slice(0, -1).trim();

function endOfRun(pattern: RegExp, text: string, offset: number): number {
  let end = (pattern.lastIndex = offset);
  while (pattern.test(text)) end = pattern.lastIndex;
  return end;
}

function endOfBody(text: string, offset: number): number {
  let end = endOfRun(UNQUOTED, text, offset);
  while (text[end] === '"') {
    const closing = endOfRun(QUOTED, text, end + 1);
    end = endOfRun(UNQUOTED, text, (text[closing] === '"' ? closing : end) + 1);
  }
  return end;
}

export function lineMarker(line: number, file: string): string {
  return `# ${line} "${Buffer.from(file)
    .toString('latin1')
    .replace(/["\\]/g, '\\$&')
    .replace(/[\r\n]/g, '?')}"\n`;
}

export function locationOf({ file, line, text, isHandWritten }: Statement): SourceLocation {
  return isHandWritten && line > 0 ? { file, line, text: fromByteString(text) } : { file };
}

/** Where the reader is in a file, as the user would count. */
interface Position {
  file: string;
  line: number;
}

export class Source {
  readonly statements: Statement[] = [];
  /** The text after the last statement. */
  trailer = '';
  readonly lineBreak: string;
  private readonly nesting = new Nesting();
  private readonly inlineRanges: readonly Range[];
  private isInline = false;
  private mayBeCode = true;
  private readonly including: string[] = [];

  constructor(
    readonly text: string,
    readonly options: SourceOptions,
  ) {
    this.lineBreak = /^[^\n]*\r\n/.test(text) ? '\r\n' : '\n';
    this.inlineRanges = options.isCompiled ? handWrittenRanges(text) : [];
    this.read(text, { file: options.name, line: options.isCompiled ? -Infinity : 1 });
  }

  /** Comments say which file and line come next. */
  private passOver(gap: string, position: Position): void {
    let counted = 0;
    if (gap.includes('#')) {
      for (const match of gap.includes('"') ? gap.matchAll(LINE_MARKER) : []) {
        if (match[2] !== '') position.file = fromByteString(match[2].replace(/\\(.)/g, '$1'));
        position.line = match[2] === '' ? -Infinity : Number(match[1]);
        counted = match.index + match[0].length;
      }
    }
    if (position.line > -Infinity) position.line += countLines(gap.slice(counted));
  }

  private read(text: string, position: Position): void {
    for (let offset = 0; ;) {
      const gap = text.slice(offset, endOfRun(GAP, text, offset));
      this.trailer += gap;
      this.passOver(gap, position);
      offset += gap.length;
      if (offset >= text.length) return;
      if (this.including.length === 0) this.isInline = rangeAt(this.inlineRanges, offset) !== undefined;
      const label = matchAt(LABEL, text, offset);
      let body = label || text.slice(offset, endOfBody(text, offset)).trimEnd() || text[offset];
      const directive = label ? '' : directiveOf(body);
      const isDebugData =
        directive === '.section' && this.options.isCompiled && !this.isInline && DEBUG_SECTION.test(body);
      if (isDebugData) {
        AFTER_DEBUG_SECTION.lastIndex = offset;
        body = text.slice(offset, AFTER_DEBUG_SECTION.exec(text)?.index);
      }
      const isLifted = directive === LIFTED_BYTES && this.options.isLifted;
      const kind = label ? 'label' : isDebugData ? 'other' : isLifted ? 'instruction' : kindOf(body, directive);
      if (directive === '.include' && this.options.includeFolders) this.include(body, position);
      else this.add(body, kind, directive, position, isDebugData);
      if (position.line > -Infinity && !label) position.line += countLines(body);
      offset += body.length;
    }
  }

  private add(text: string, kind: Kind, directive: string, { file, line }: Position, isDebugData: boolean): void {
    const isHandWritten = !this.options.isCompiled || this.isInline;
    if (kind === 'other') {
      if (isHandWritten) this.nesting.pass(text);
      if (/^\.(?:text|data|bss|section|pushsection|popsection|previous)$/.test(directive))
        this.mayBeCode = !DATA_SECTION.test(text);
    }
    // Inline assembly can leave any section current, through a macro too.
    this.mayBeCode ||= isHandWritten;
    const { statements, mayBeCode, trailer: lead } = this;
    const isRepeatable = this.nesting.isInBody;
    statements.push({
      id: statements.length,
      kind,
      text,
      lead,
      isRepeatable,
      isHandWritten,
      mayBeCode,
      isLandmark: kind === 'label' && isHandWritten && this.options.hasLandmarks === true && text.startsWith('.L'),
      isDebugData,
      file,
      line,
    });
    this.trailer = '';
  }

  /**
   * Puts the file's text in place of the directive, so that it can be edited. Where that could change its meaning, or the
   * file is not found, the directive stays, as one statement for all that it brings in.
   */
  private include(statement: string, position: Position): void {
    const name = fromByteString(/^\.include\s*"([^"\\]*)"$/i.exec(statement)?.[1] ?? '');
    const path = name === '' ? undefined : findInclude(name, this.options.includeFolders!);
    const stay = (held?: readonly Statement[]): void =>
      this.add(statement, kindOfInclude(held), '.include', position, false);
    if (path === undefined || this.including.includes(path)) return stay();
    const text = readText(path);
    const held = this.nesting.isNested ? new Source(text, { name, isCompiled: false }).statements : undefined;
    if (held && !this.nesting.leavesAlone(held)) return stay(held);

    const marker = (line: number, file: string): string =>
      !this.nesting.isInBody && position.line > 0 ? `\n${lineMarker(line, file)}` : '\n';
    this.including.push(path);
    this.trailer += marker(1, name);
    this.read(text, { file: name, line: 1 });
    this.trailer += marker(position.line, position.file);
    this.including.pop();
  }
}
