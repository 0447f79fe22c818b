// One statement of assembly: a label, an instruction or a directive. Only its bounds and its kind are read from the
// text. What it means is left to the assembler.
import type { SourceLocation } from '../../support/diagnostics.js';
import { getOrAdd } from '../../support/maps.js';
import { fromByteString } from '../../support/text.js';

export type Kind =
  /** This covers the use of a macro too, and an `.include` of code whose text is not put in its place. */
  | 'instruction'
  | 'data'
  /** Whatever fills up to an address: `.p2align 4`, `.org 64`. */
  | 'padding'
  | 'label'
  /** A `.cfi_` directive. */
  | 'frame'
  /** `.att_syntax` or `.intel_syntax`. */
  | 'syntax'
  | 'other';

export interface Statement {
  /** Its index among the statements of the source. */
  readonly id: number;
  readonly kind: Kind;
  readonly text: string;
  /** All the text between the previous statement and this one: white space, comments and `.loc` directives. */
  readonly leadingText: string;
  /** Whether it is in the body of a macro or a repetition, and so may be assembled many times. */
  readonly isRepeatable: boolean;
  /** False only for what a compiler is known to have written, whose references are all by label. */
  readonly isHandWritten: boolean;
  /** False only where it is known to be among a compiler's data. */
  readonly mayBeCode: boolean;
  /** Set on a `.L` label whose address is wanted. The assembler makes no symbol for one, so it needs a marker. */
  readonly isLocatedLabel: boolean;
  /** Set on a run of a compiler's debug data, all of which counts as one statement. */
  readonly isDebugData: boolean;
  readonly file: string;
  /** Not positive where the user has no such line to look at, as in a compiler's output. */
  readonly line: number;
}

const KINDS: readonly (readonly [directives: RegExp, kind: Kind])[] = [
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

/** `size = 16` */
const ASSIGNMENT = /^(?:"[^"]*"|[^\s=]+)\s*=/;

/** The directive that a statement starts with, in lower case, or '' if it starts with none. */
export function directiveOf(text: string): string {
  return text[0] === '.' ? /^[\w.]+/.exec(text)![0].toLowerCase() : '';
}

/** Classifies a statement that is not a label. `directive` is what `directiveOf` gives for its text. */
export function kindOf(text: string, directive: string): Kind {
  if (text.includes('=') && ASSIGNMENT.test(text)) return 'other';
  if (directive === '') return 'instruction';
  return getOrAdd(
    kindsByDirective,
    directive,
    () => KINDS.find(([pattern]) => pattern.test(directive))?.[1] ?? 'other',
  );
}

/** Whether the statement can put bytes in a section, as a label or a `.type` cannot. */
export function emitsBytes({ kind }: Statement): boolean {
  return kind === 'instruction' || kind === 'data' || kind === 'padding';
}

/** The name that a label's statement defines: `loop` for `loop:`. */
export function labelName({ text }: Statement): string {
  return text.slice(0, -1).trim();
}

/** Where a message about the statement points. A line is given only if the user wrote it. */
export function locationOf({ file, line, text, isHandWritten }: Statement): SourceLocation {
  return isHandWritten && line > 0 ? { file, line, text: fromByteString(text) } : { file };
}
