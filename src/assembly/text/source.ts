// A file of assembly as a list of statements, with included files put in place of their directives. No text is lost:
// each statement keeps what precedes it, so the file can be written again as it was.
import { rangeAt, type Range } from '../../elf/ranges.js';
import { readText } from '../../support/files.js';
import { countLines, fromByteString } from '../../support/text.js';
import { handWrittenRanges } from './hand-written.js';
import { findInclude, kindOfInclude, Nesting } from './includes.js';
import { gapAt, labelAt, statementAt } from './lexer.js';
import { directiveOf, kindOf, type Kind, type Statement } from './statement.js';

/** A section of lifted text that keeps its old layout. Its ranges are of line numbers. */
export interface KeptSection {
  /** The old layout, in which no byte may move. */
  readonly frozen: Range;
  readonly moved: Range;
  /** The routine in which the indirect branches of the moved code must look their targets up. */
  readonly translator: string | undefined;
}

export interface SourceOptions {
  /** For lifted text, the lines that --leave covers, if its patterns name labels that the object has lost. */
  readonly excludedLines?: readonly (Range & { readonly name: string })[];
  readonly name: string;
  /** Whether a compiler wrote it, apart from any inline assembly. */
  readonly isCompiled: boolean;
  /** Whether the addresses of hand-written `.L` labels are wanted, as they are where --leave may name one. */
  readonly locatesLocalLabels?: boolean;
  /**
   * Whether it was lifted, which is to say recovered from an object. It then opens each instruction that it spells in
   * bytes with `LIFTED_BYTES`.
   */
  readonly isLifted?: boolean;
  readonly keptSections?: readonly KeptSection[];
  /** Puts the user's names in place of any that stand for them in the text. */
  readonly withNames?: (text: string) => string;
  /** Without these, `.include` is a directive like any other. */
  readonly includeFolders?: readonly string[];
}

/** A synonym of `.byte`, by which lifted text tells the bytes of an instruction from those of data. */
export const LIFTED_BYTES = '.dc.b';

/** The preprocessor's `# 12 "file.S"`, which says where the next line comes from. */
const LINE_MARKER = /^#(?:line)? *(\d+) +"((?:[^"\\\n]|\\.)*)".*\n/gm;

/** The line number of text that the user never saw. Counting lines does not change it. */
const NO_LINE = -Infinity;

/**
 * A switch to one of DWARF's sections. A compiler gives their flags each time, and these lack the "a" of a loaded
 * section that a program has given a like name.
 */
const DEBUG_SECTION =
  /^\.section\s+\.debug_(?:info|abbrev|loc|ranges|rnglists|str|addr|line|aranges|names|pub|gnu_pub|types|mac)[^,\s]*\s*,\s*"[^"a]*"/;
/** What ends a debug section. `.file` does not, since gcc puts it among a section's macros. */
const AFTER_DEBUG_SECTION = /\n[ \t]*(?:\.(?:text|data|bss|section|pushsection|ident|addrsig)\b|#APP)/g;

const SWITCHES_SECTION = /^\.(?:text|data|bss|section|pushsection|popsection|previous)$/;
/** A switch to a section that is plainly not executable. The CET note is left out, since it may have to be edited. */
const DATA_SECTION =
  /^\.(?:data|bss|section\s+(?!\.note\.gnu\.property)[^,\s]+\s*,\s*"[^"x]*"|section\s+\.(?:rodata|data|bss)(?:\.[^,\s]*)?\s*$)/;

/** Makes the comment that tells the assembler which file and line come next. */
export function lineMarker(line: number, file: string): string {
  const name = Buffer.from(file)
    .toString('latin1')
    .replace(/["\\]/g, '\\$&')
    .replace(/[\r\n]/g, '?');
  return `# ${line} "${name}"\n`;
}

/** Where the reader is in a file, as the user would count. */
interface Position {
  file: string;
  line: number;
}

/** Moves the position past the text between two statements, and obeys any line markers in it. */
function advancePastGap(position: Position, gap: string): void {
  let afterLastMarker = 0;
  if (gap.includes('#') && gap.includes('"')) {
    for (const match of gap.matchAll(LINE_MARKER)) {
      const [lineMarker, line, file] = match;
      // gcc returns from inline assembly to its own text with an empty name.
      if (file !== '') position.file = fromByteString(file.replace(/\\(.)/g, '$1'));
      position.line = file === '' ? NO_LINE : Number(line);
      afterLastMarker = match.index + lineMarker.length;
    }
  }
  if (position.line !== NO_LINE) position.line += countLines(gap.slice(afterLastMarker));
}

/** A statement as it is first read, before anything is known of its surroundings. */
interface Token {
  readonly text: string;
  readonly kind: Kind;
  readonly directive: string;
  readonly isDebugData: boolean;
}

class Reader {
  readonly statements: Statement[] = [];
  /** The text since the last statement, which the next one takes as its leading text. */
  pendingText = '';
  private readonly nesting = new Nesting();
  /** The paths of the included files that are being read, outermost first. */
  private readonly includeStack: string[] = [];
  private isInInlineAssembly = false;
  private sectionMayBeCode = true;

  /** `inlineRanges` are the offsets of the inline assembly in the outermost text. */
  constructor(
    private readonly options: SourceOptions,
    private readonly inlineRanges: readonly Range[],
  ) {}

  /** Adds the statements of one file, which starts at `position`. */
  read(text: string, position: Position): void {
    let offset = 0;
    for (;;) {
      const gap = gapAt(text, offset);
      this.pendingText += gap;
      advancePastGap(position, gap);
      offset += gap.length;
      if (offset >= text.length) return;

      // An included file has the same author as its directive.
      if (this.includeStack.length === 0) this.isInInlineAssembly = rangeAt(this.inlineRanges, offset) !== undefined;
      const token = this.tokenAt(text, offset);
      if (token.directive === '.include' && this.options.includeFolders) this.include(token, position);
      else this.add(token, position);
      if (position.line !== NO_LINE && token.kind !== 'label') position.line += countLines(token.text);
      offset += token.text.length;
    }
  }

  private get isHandWritten(): boolean {
    return !this.options.isCompiled || this.isInInlineAssembly;
  }

  /** Reads the statement at `offset`. A compiler's debug section is large and never edited, so it is read as one. */
  private tokenAt(file: string, offset: number): Token {
    const label = labelAt(file, offset);
    if (label !== undefined) return { text: label, kind: 'label', directive: '', isDebugData: false };
    const text = statementAt(file, offset);
    const directive = directiveOf(text);
    if (directive === '.section' && !this.isHandWritten && DEBUG_SECTION.test(text)) {
      AFTER_DEBUG_SECTION.lastIndex = offset;
      const wholeSection = file.slice(offset, AFTER_DEBUG_SECTION.exec(file)?.index);
      return { text: wholeSection, kind: 'other', directive, isDebugData: true };
    }
    const isLiftedInstruction = directive === LIFTED_BYTES && this.options.isLifted;
    return { text, kind: isLiftedInstruction ? 'instruction' : kindOf(text, directive), directive, isDebugData: false };
  }

  /** Appends a statement, once its effect on the nesting and the current section has been noted. */
  private add({ text, kind, directive, isDebugData }: Token, { file, line }: Position): void {
    const { isHandWritten } = this;
    if (kind === 'other' && isHandWritten) this.nesting.follow(text);
    if (kind === 'other' && SWITCHES_SECTION.test(directive)) this.sectionMayBeCode = !DATA_SECTION.test(text);
    // Hand-written text can make any section current, through a macro too.
    if (isHandWritten) this.sectionMayBeCode = true;
    const isLocalLabel = kind === 'label' && isHandWritten && text.startsWith('.L');
    this.statements.push({
      id: this.statements.length,
      kind,
      text,
      leadingText: this.pendingText,
      isRepeatable: this.nesting.isInBody,
      isHandWritten,
      mayBeCode: this.sectionMayBeCode,
      isLocatedLabel: isLocalLabel && this.options.locatesLocalLabels === true,
      isDebugData,
      file,
      line,
    });
    this.pendingText = '';
  }

  /**
   * Puts a file's text in place of its `.include`, so that it can be edited. Where that could change its meaning, or
   * the file is not found, the directive stays, as one statement for all that it brings in.
   */
  private include(directive: Token, position: Position): void {
    const name = fromByteString(/^\.include\s*"([^"\\]*)"$/i.exec(directive.text)?.[1] ?? '');
    const path = name === '' ? undefined : findInclude(name, this.options.includeFolders!);
    if (path === undefined || this.includeStack.includes(path))
      return this.add({ ...directive, kind: kindOfInclude(undefined) }, position);
    const text = readText(path);
    if (this.nesting.isNested) {
      const { statements } = new Source(text, { name, isCompiled: false });
      if (!this.nesting.canInline(statements))
        return this.add({ ...directive, kind: kindOfInclude(statements) }, position);
    }

    // Line markers keep the assembler's messages pointing at the right file.
    const switchTo = (line: number, file: string): string =>
      !this.nesting.isInBody && position.line > 0 ? `\n${lineMarker(line, file)}` : '\n';
    this.includeStack.push(path);
    this.pendingText += switchTo(1, name);
    this.read(text, { file: name, line: 1 });
    this.pendingText += switchTo(position.line, position.file);
    this.includeStack.pop();
  }
}

export class Source {
  readonly statements: readonly Statement[];
  /** The text after the last statement. */
  readonly trailingText: string;
  /** How its first line ends, which is how added lines end. */
  readonly lineBreak: string;

  /** `text` is a byte string. */
  constructor(
    readonly text: string,
    readonly options: SourceOptions,
  ) {
    const reader = new Reader(options, options.isCompiled ? handWrittenRanges(text) : []);
    reader.read(text, { file: options.name, line: options.isCompiled ? NO_LINE : 1 });
    this.statements = reader.statements;
    this.trailingText = reader.pendingText;
    this.lineBreak = /^[^\n]*\r\n/.test(text) ? '\r\n' : '\n';
  }
}
