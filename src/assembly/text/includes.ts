// Decides whether an included file's text means the same in place of its directive. The assembler reads the file only
// when it gets there, but text that stands in a macro's body has arguments put into it, and text under a condition that
// is not taken can end that condition.
import { resolve } from 'node:path';
import { isFile } from '../../support/files.js';
import type { Kind, Statement } from './source.js';

const OPENS_BODY = /^\.(?:macro|rept?|irpc?|irepc?)\b/i;
const CLOSES_BODY = /^\.end[mr]\b/i;
const OPENS_CONDITION = /^\.if/i;
const CLOSES_CONDITION = /^\.end(?:if|c)\b/i;

/** The counters, and the separator that is taken out. */
const ALWAYS_SUBSTITUTED = /\\[@+(&]/;

export function findInclude(name: string, folders: readonly string[]): string | undefined {
  return ['.', ...folders].map((folder) => resolve(folder, name)).find(isFile);
}

const wordsOf = (text: string): string[] => text.match(/[A-Za-z_]\w*/g) ?? [];

/** The part of a body's first line that names its parameters. */
function parametersOf(header: string): string {
  return (/^\.macro\s+[^\s,]+(.*)/is.exec(header) ?? /^\.ire?pc?\s+([^\s,]+)/i.exec(header))?.[1] ?? '';
}

/** The bodies and conditions that are open at some point of a text. */
export class Nesting {
  /** For each body, the text that names its parameters. */
  private readonly bodies: string[] = [];
  private conditions = 0;
  /** Whether a directive went on with, or ended, something that was not open. */
  private isOverrun = false;

  get isInBody(): boolean {
    return this.bodies.length > 0;
  }

  get isNested(): boolean {
    return this.isInBody || this.conditions > 0;
  }

  pass(directive: string): void {
    if (OPENS_BODY.test(directive)) this.bodies.push(parametersOf(directive));
    else if (OPENS_CONDITION.test(directive)) this.conditions++;
    else if (CLOSES_BODY.test(directive)) this.isOverrun = this.bodies.pop() === undefined || this.isOverrun;
    else if (/^\.exitm/i.test(directive)) this.isOverrun ||= !this.isInBody;
    else if (/^\.else/i.test(directive) || CLOSES_CONDITION.test(directive)) {
      this.isOverrun ||= this.conditions === 0;
      if (CLOSES_CONDITION.test(directive) && this.conditions > 0) this.conditions--;
    }
  }

  /** Whether these statements, written out here, would be read as they are from a file of their own. */
  leavesAlone(statements: readonly Statement[]): boolean {
    const own = new Nesting();
    const parameters = new Set(this.bodies.flatMap(wordsOf));
    // Under .altmacro a parameter needs no backslash, and one whose name comes from an argument could be any word.
    const isOpenEnded = this.bodies.some((names) => names.includes('\\'));
    const isSubstituted = (text: string): boolean =>
      isOpenEnded || ALWAYS_SUBSTITUTED.test(text) || wordsOf(text).some((word) => parameters.has(word));
    for (const { text, kind } of statements) {
      const isUnclosed = /"|\/\*/.test(text.replace(/"(?:[^"\\\n]|\\.)*"|'\\?.|\/\*[^]*?\*\//g, ''));
      if (isUnclosed || (this.isInBody && isSubstituted(text))) return false;
      if (kind === 'other') own.pass(text);
    }
    return !own.isNested && !own.isOverrun;
  }
}

/** What a directive that stays in the text stands for. A file that could not be read may hold anything. */
export function kindOfInclude(statements: readonly Statement[] | undefined): Kind {
  if (!statements || statements.some(({ kind, text }) => kind === 'instruction' || /^\.include/i.test(text)))
    return 'instruction';
  return statements.some(({ kind }) => kind === 'data' || kind === 'padding') ? 'data' : 'other';
}
