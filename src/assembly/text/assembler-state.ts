// The assembler's state at a piece, as far as new text must fit it: the syntax, and what the frame is reckoned from.
import type { StatementRange, StatementRanges } from './markers.js';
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

/** The directives that keep the unwind tables right while a rewrite moves the stack pointer. */
export function frameDirectives({
  frame,
}: Context): Record<'open' | 'close', string[]> & { adjust(bytes: number): string[] } {
  return {
    // Unwinding from these few instructions stops, where it cannot be kept right.
    open: frame === 'unknown' ? ['.cfi_remember_state', '.cfi_undefined 16'] : [],
    close: frame === 'unknown' ? ['.cfi_restore_state'] : [],
    adjust: (bytes) => (frame === 'stack' ? [`.cfi_adjust_cfa_offset ${bytes}`] : []),
  };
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

/** An assembler keeps the state of an unwind record for each section. */
export function findContexts(
  { statements }: Source,
  statementRanges: StatementRanges,
  startsInIntelSyntax: boolean,
): Map<StatementRange, Context> {
  const contexts = new Map<StatementRange, Context>();
  const frames = new Map<number, { frame: FrameBase; remembered: FrameBase[] }>();
  let syntax = startsInIntelSyntax ? '.intel_syntax noprefix' : undefined;
  const follow = (statement: Statement, section: number): void => {
    const { kind, text } = statement;
    if (kind === 'syntax') syntax = /^\.att_syntax(?:\s+prefix)?$/i.test(text) ? undefined : text;
    if (kind !== 'frame') return;
    const { frame = 'none', remembered = [] } = frames.get(section) ?? {};
    frames.set(section, { frame: frameAfter(frame, statement, remembered), remembered });
  };
  let [unmarked, compilersSection] = [0, -1];
  for (const statementRange of statementRanges.all) {
    // A compiler's directives have no marks, since each is assembled once and in order.
    for (; unmarked < statementRange.statement.id; unmarked++) {
      const statement = statements[unmarked];
      if (statement.isHandWritten) continue;
      if (statement.text.startsWith('.cfi_startproc')) compilersSection = statementRange.section;
      follow(statement, compilersSection);
    }
    follow(statementRange.statement, statementRange.section);
    contexts.set(statementRange, { syntax, frame: frames.get(statementRange.section)?.frame ?? 'none' });
  }
  return contexts;
}
