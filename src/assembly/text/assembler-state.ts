// What state is the assembler in at each statement? Text that is inserted there must fit it in two ways. It must be in
// the current syntax, and if it moves the stack pointer, it must keep the unwind record right:
//
//     leaq -128(%rsp), %rsp
//     .cfi_adjust_cfa_offset 128      # Only where the frame's address (the CFA) is computed from %rsp.
import { DW_CFA_GNU_args_size } from '../../elf/unwind-rows.js';
import { getOrAdd } from '../../support/maps.js';
import type { Source } from './source.js';
import type { StatementRange, StatementRanges } from './statement-ranges.js';
import { directiveOf, type Statement } from './statement.js';

/** What the unwind record computes the frame's address from. */
export type FrameBase =
  /** There is no unwind record here. */
  | 'none'
  | 'stack-pointer'
  | 'other-register'
  /** An expression or a macro's argument, which may or may not use the stack pointer. */
  | 'unknown';

export interface AssemblerState {
  /** The directive that selects the current syntax, or undefined for plain AT&T syntax. */
  readonly syntax: string | undefined;
  readonly frameBase: FrameBase;
}

/** Wraps lines that are in AT&T syntax so that they can be inserted where any syntax is current. */
export function inAtt({ syntax }: AssemblerState, lines: readonly string[]): string[] {
  return syntax === undefined ? [...lines] : ['.att_syntax', ...lines, syntax];
}

/** The directives that keep the unwind record right while inserted code moves the stack pointer. Any may be empty. */
export interface FrameDirectives {
  /** These go before and after the code. */
  readonly open: string[];
  readonly close: string[];
  /** These go after each instruction that lowers the stack pointer by so many bytes. */
  adjust(bytes: number): string[];
}

const DWARF_RETURN_ADDRESS = 16;

export function frameDirectives({ frameBase }: AssemblerState): FrameDirectives {
  // Where the record cannot be kept right, it says that there is no caller, so unwinding from these instructions stops.
  const stopsUnwinding = frameBase === 'unknown';
  return {
    open: stopsUnwinding ? ['.cfi_remember_state', `.cfi_undefined ${DWARF_RETURN_ADDRESS}`] : [],
    close: stopsUnwinding ? ['.cfi_restore_state'] : [],
    adjust: (bytes) => (frameBase === 'stack-pointer' ? [`.cfi_adjust_cfa_offset ${bytes}`] : []),
  };
}

/** Each byte of a LEB128 number holds one digit in this base, and has the base added if another follows. */
const LEB128_BASE = 128;

/** The directive that has the unwinder pop so many bytes before it enters a landing pad. */
export function argumentsSizeDirective(size: number): string {
  const bytes = [DW_CFA_GNU_args_size];
  let rest = size;
  for (; rest >= LEB128_BASE; rest = Math.floor(rest / LEB128_BASE)) bytes.push(LEB128_BASE + (rest % LEB128_BASE));
  return `.cfi_escape ${[...bytes, rest].join()}`;
}

/** A directive whose first operand is %rsp, by name or by its DWARF number. */
const NAMES_STACK_POINTER = /^\S+\s+(?:%?rsp|7)\b/i;
/**
 * A `.cfi_escape` that opens with DW_CFA_def_cfa (12), DW_CFA_def_cfa_register (13) or DW_CFA_def_cfa_expression (15).
 */
const ESCAPE_DEFINES_FRAME = /^\S+\s+(?:0x0?[cdf]|1[235])\b/i;
const PLAIN_ATT_SYNTAX = /^\.att_syntax(?:\s+prefix)?$/i;

/** Follows the `.cfi_` directives of one section. */
class FrameTracker {
  base: FrameBase = 'none';
  private readonly remembered: FrameBase[] = [];

  follow(text: string): void {
    switch (directiveOf(text)) {
      case '.cfi_startproc':
        // `simple` leaves out the usual initial rule, which is %rsp + 8.
        this.base = text.includes('simple') ? 'unknown' : 'stack-pointer';
        break;
      case '.cfi_endproc':
        this.base = 'none';
        break;
      case '.cfi_def_cfa':
      case '.cfi_def_cfa_register': {
        const hasMacroArgument = text.includes('\\');
        if (NAMES_STACK_POINTER.test(text)) this.base = 'stack-pointer';
        else this.base = hasMacroArgument ? 'unknown' : 'other-register';
        break;
      }
      case '.cfi_escape':
        if (ESCAPE_DEFINES_FRAME.test(text)) this.base = 'unknown';
        break;
      case '.cfi_remember_state':
        this.remembered.push(this.base);
        break;
      case '.cfi_restore_state':
        this.base = this.remembered.pop() ?? 'unknown';
        break;
    }
  }
}

/** Replays the directives in the order of assembling, and returns the state at each statement range. */
export function findAssemblerStates(
  { statements }: Source,
  ranges: StatementRanges,
  startsInIntelSyntax: boolean,
): Map<StatementRange, AssemblerState> {
  let syntax = startsInIntelSyntax ? '.intel_syntax noprefix' : undefined;
  // The assembler has one syntax, but an unwind record for each section.
  const frames = new Map<number, FrameTracker>();
  const follow = ({ kind, text }: Statement, section: number): void => {
    if (kind === 'syntax') syntax = PLAIN_ATT_SYNTAX.test(text) ? undefined : text;
    if (kind === 'frame') getOrAdd(frames, section, () => new FrameTracker()).follow(text);
  };

  const states = new Map<StatementRange, AssemblerState>();
  let nextId = 0;
  let functionSection = -1;
  for (const range of ranges.all) {
    // A compiler's directives have no ranges, but each is assembled once and in order, so those that precede this
    // statement in the text are due. They belong to the section of the first range after their `.cfi_startproc`.
    for (; nextId < range.statement.id; nextId++) {
      const statement = statements[nextId];
      if (statement.isHandWritten) continue;
      if (statement.text.startsWith('.cfi_startproc')) functionSection = range.section;
      follow(statement, functionSection);
    }
    follow(range.statement, range.section);
    states.set(range, { syntax, frameBase: frames.get(range.section)?.base ?? 'none' });
  }
  return states;
}
