// Would an included file's text mean the same in place of its `.include`?
//
// The assembler reads the file only when it reaches the directive. Text that is written out in a macro's body instead
// has the macro's arguments substituted in it, and text under a condition that is not taken can end that condition:
//
//     .macro load reg
//     .include "body.s"      # A `\reg` in body.s is left alone, but would be replaced if it stood here.
//     .endm
//
// The answer is yes only where nothing in the text could be read differently.
import { resolve } from 'node:path';
import { isFile } from '../../support/files.js';
import type { Kind, Statement } from './statement.js';

/** A body is the text of a macro or a repetition. */
const OPENS_BODY = /^\.(?:macro|rept?|irpc?|irepc?)\b/i;
const CLOSES_BODY = /^\.end[mr]\b/i;
const EXITS_BODY = /^\.exitm/i;
const OPENS_CONDITION = /^\.if/i;
const CONTINUES_CONDITION = /^\.else/i;
const CLOSES_CONDITION = /^\.end(?:if|c)\b/i;

/** What any body replaces, whatever its parameters: the counters `\@` and `\+`, and the separators `\()` and `\&`. */
const ALWAYS_SUBSTITUTED = /\\[@+(&]/;

/** A whole string, character constant or block comment. */
const CLOSED_QUOTATION = /"(?:[^"\\\n]|\\.)*"|'\\?.|\/\*[^]*?\*\//g;

/** Looks for a file where the assembler would: in the current folder, and then in each of `folders`. */
export function findInclude(name: string, folders: readonly string[]): string | undefined {
  return ['.', ...folders].map((folder) => resolve(folder, name)).find(isFile);
}

const wordsOf = (text: string): string[] => text.match(/[A-Za-z_]\w*/g) ?? [];

/** The part of a body's first line that names its parameters: ` a, b=1` in `.macro m a, b=1`, `r` in `.irp r, 8, 9`. */
function parametersOf(header: string): string {
  const match = /^\.macro\s+[^\s,]+(.*)/is.exec(header) ?? /^\.ire?pc?\s+([^\s,]+)/i.exec(header);
  return match?.[1] ?? '';
}

/** Whether the text opens a string or a block comment that it does not close, which would swallow what follows it. */
function hasOpenQuotation(text: string): boolean {
  return /"|\/\*/.test(text.replace(CLOSED_QUOTATION, ''));
}

/** The bodies and conditions that are open at some point of a text. */
export class Nesting {
  /** For each open body, the text that names its parameters. */
  private readonly bodies: string[] = [];
  private conditions = 0;
  /** Whether a directive has continued or ended something that was not open. */
  private hasStrayDirective = false;

  get isInBody(): boolean {
    return this.bodies.length > 0;
  }

  get isNested(): boolean {
    return this.isInBody || this.conditions > 0;
  }

  /** Takes account of the next directive of the text. */
  follow(directive: string): void {
    if (OPENS_BODY.test(directive)) {
      this.bodies.push(parametersOf(directive));
    } else if (OPENS_CONDITION.test(directive)) {
      this.conditions++;
    } else if (CLOSES_BODY.test(directive) || EXITS_BODY.test(directive)) {
      if (!this.isInBody) this.hasStrayDirective = true;
      else if (CLOSES_BODY.test(directive)) this.bodies.pop();
    } else if (CLOSES_CONDITION.test(directive) || CONTINUES_CONDITION.test(directive)) {
      if (this.conditions === 0) this.hasStrayDirective = true;
      else if (CLOSES_CONDITION.test(directive)) this.conditions--;
    }
  }

  /** Whether these statements, written out at this point, would be read as they are from a file of their own. */
  canInline(statements: readonly Statement[]): boolean {
    const parameters = new Set(this.bodies.flatMap(wordsOf));
    // A parameter whose name comes from an outer macro's argument could be any word.
    const hasUnknownParameter = this.bodies.some((names) => names.includes('\\'));
    // Under .altmacro a parameter needs no backslash, so its bare name counts.
    const mayBeSubstituted = (text: string): boolean =>
      hasUnknownParameter || ALWAYS_SUBSTITUTED.test(text) || wordsOf(text).some((word) => parameters.has(word));

    const inner = new Nesting();
    for (const { text, kind } of statements) {
      if (hasOpenQuotation(text) || (this.isInBody && mayBeSubstituted(text))) return false;
      if (kind === 'other') inner.follow(text);
    }
    return !inner.isNested && !inner.hasStrayDirective;
  }
}

/**
 * The kind of an `.include` that stays in the text, from the statements that it brings in. A file that was not read,
 * or that includes another, may hold code.
 */
export function kindOfInclude(statements: readonly Statement[] | undefined): Kind {
  if (!statements || statements.some(({ kind, text }) => kind === 'instruction' || /^\.include/i.test(text)))
    return 'instruction';
  return statements.some(({ kind }) => kind === 'data' || kind === 'padding') ? 'data' : 'other';
}
