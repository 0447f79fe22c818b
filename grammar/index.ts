// Parses one line of a MIR function body.
import { Lexer, type IToken } from 'chevrotain';
import { LineParser } from './parser.js';
import type { LineError, LineSyntax } from './syntax.js';
import { Close, Open, tokens } from './tokens.js';

/** A debug location nests once for each inlined call. The limit keeps the recursive rules off the end of the stack. */
export const MAX_NESTING = 256;

let lexer: Lexer | undefined;
let parser: LineParser | undefined;

function firstTooDeep(line: IToken[]): IToken | undefined {
  let depth = 0;
  return line.find(({ tokenType }) => (depth += tokenType === Open ? 1 : tokenType === Close ? -1 : 0) > MAX_NESTING);
}

function whyNoToken(rest: string): string {
  const block = /^%?bb\./.exec(rest)?.[0];
  if (block !== undefined) return `expected a number after '${block}'`;
  return rest[0] === '"' ? 'unterminated string' : `unexpected character ${JSON.stringify(rest[0])}`;
}

export function parseLine(text: string): LineSyntax | LineError {
  lexer ??= new Lexer(tokens, { positionTracking: 'onlyOffset', skipValidations: true, recoveryEnabled: false });
  parser ??= new LineParser(false);

  const lexed = lexer.tokenize(text);
  if (lexed.errors.length > 0) {
    const { offset } = lexed.errors[0];
    return { kind: 'error', message: whyNoToken(text.slice(offset)), column: offset + 1 };
  }
  if (lexed.tokens.length === 0) return { kind: 'blank' };
  const tooDeep = lexed.tokens.length > MAX_NESTING ? firstTooDeep(lexed.tokens) : undefined;
  if (tooDeep) {
    return {
      kind: 'error',
      message: `parentheses nest deeper than the limit of ${MAX_NESTING}`,
      column: tooDeep.startOffset + 1,
    };
  }

  parser.text = text;
  parser.input = lexed.tokens;
  const syntax = parser.line();
  const [error] = parser.errors;
  if (!error) return syntax;
  const offset = error.token.startOffset;
  return { kind: 'error', message: error.message, column: (offset >= 0 ? offset : text.trimEnd().length) + 1 };
}
