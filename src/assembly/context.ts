// The assembler's state at a piece, as far as new text must fit it: the syntax, and what the frame is reckoned from.
import type { Piece, Pieces } from './marks.js';
import { directiveOf, type Source, type Statement } from './source.js';

/** `none`: outside any unwind record. `unknown`: an expression, which may or may not use the stack pointer. */
export type FrameBase = 'none' | 'stack' | 'other' | 'unknown';

export interface Context {
  /** The directive that restores the syntax; undefined for AT&T's. */
  readonly syntax: string | undefined;
  readonly frame: FrameBase;
}

export function inAtt({ syntax }: Context, lines: readonly string[]): string[] {
  return syntax === undefined ? [...lines] : ['.att_syntax', ...lines, syntax];
}

function frameAfter(frame: FrameBase, { text }: Statement, remembered: FrameBase[]): FrameBase {
  switch (directiveOf(text)) {
    case '.cfi_startproc':
      return /simple/.test(text) ? 'unknown' : 'stack';
    case '.cfi_endproc':
      return 'none';
    case '.cfi_def_cfa':
    case '.cfi_def_cfa_register':
      return /^\S+\s+(?:%?rsp|7)\b/i.test(text) ? 'stack' : text.includes('\\') ? 'unknown' : 'other';
    case '.cfi_escape':
      return /^\S+\s+(?:0x0?[cdf]|1[235])\b/i.test(text) ? 'unknown' : frame;
    case '.cfi_remember_state':
      remembered.push(frame);
      return frame;
    case '.cfi_restore_state':
      return remembered.pop() ?? 'unknown';
    default:
      return frame;
  }
}

export function findContexts(
  { statements }: Source,
  pieces: Pieces,
  startsInIntelSyntax: boolean,
): Map<Piece, Context> {
  const contexts = new Map<Piece, Context>();
  const remembered: FrameBase[] = [];
  let context: Context = { syntax: startsInIntelSyntax ? '.intel_syntax noprefix' : undefined, frame: 'none' };
  const follow = (statement: Statement): void => {
    const { kind, text } = statement;
    if (kind === 'syntax')
      context = { ...context, syntax: /^\.att_syntax(?:\s+prefix)?$/i.test(text) ? undefined : text };
    if (kind === 'frame') context = { ...context, frame: frameAfter(context.frame, statement, remembered) };
  };
  let unmarked = 0;
  for (const piece of pieces.all) {
    // A compiler's directives have no marks, since each is assembled once and in order.
    for (; unmarked < piece.statement.id; unmarked++)
      if (!statements[unmarked].isHandWritten) follow(statements[unmarked]);
    follow(piece.statement);
    contexts.set(piece, context);
  }
  return contexts;
}
