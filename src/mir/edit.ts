// Changes to a function's instructions that keep its text and its call-site records consistent.
import { parseLine } from '../../grammar/index.js';
import type { InstructionSyntax } from '../../grammar/syntax.js';
import { mapOffsets } from './fields.js';
import type { MirBlock, MirFunction, MirInstruction } from './model.js';

/** Fields that name an instruction by its block and index. */
const OFFSET_FIELDS = new Set(['callSites', 'calledGlobals']);

export interface InsertionPoint {
  readonly block: MirBlock;
  /** The index of the instruction to insert before, or the block's length. */
  readonly index: number;
}

export function parseInstruction(text: string): InstructionSyntax {
  const syntax = parseLine(text);
  if (syntax.kind !== 'instruction') throw new Error(`not an instruction: ${text}`);
  return syntax;
}

export function withText(instruction: MirInstruction, text: string): MirInstruction {
  return text === instruction.text ? instruction : { ...instruction, text, syntax: parseInstruction(text) };
}

/** The instruction's text with an operand or attachment added after the last operand. */
export function textWithOperand({ text, syntax }: MirInstruction, operand: string): string {
  const masked = text.replace(/"[^"]*"|\/\*.*?\*\//g, (match) => '_'.repeat(match.length));
  const attachments = Object.keys(syntax.attachments)
    .map((name) => `|,?\\s+${name} `)
    .join('');
  const end = masked.search(new RegExp(`,?\\s*(?:::|[;{}]|$)${attachments}`));
  const separator = masked.slice(0, end).endsWith(syntax.opcode) ? ' ' : ', ';
  const rest = text.slice(end);
  return text.slice(0, end) + separator + operand + (/^\s+[a-z]/.test(rest) ? ',' : '') + rest;
}

export function withOperand(instruction: MirInstruction, operand: string): MirInstruction {
  return withText(instruction, textWithOperand(instruction, operand));
}

/** A copy that can be edited without changing `fn`. */
export function copyFunction(fn: MirFunction): MirFunction {
  return {
    ...fn,
    fields: fn.fields.map((field) => ({ ...field })),
    blocks: fn.blocks.map((block) => ({
      ...block,
      instructions: block.instructions.map((instruction) => ({ ...instruction })),
    })),
  };
}

function insertInBlock(block: MirBlock, indices: ReadonlySet<number>, syntax: InstructionSyntax): MirInstruction[] {
  const lineBreak = block.header.includes('\r\n') ? '\r\n' : '\n';
  const startsLine = ({ before }: MirInstruction): boolean => before.includes('\n');
  const label = /^[ \t]*(?=bb\.)/m.exec(block.header)?.[0] ?? '  ';
  const indent = /^[ \t]*/.exec(block.instructions.find(startsLine)?.text ?? `  ${label}`)![0];
  const text = indent + syntax.opcode;
  const result: MirInstruction[] = [];
  for (let index = 0; index <= block.instructions.length; index++) {
    const next: MirInstruction | undefined = block.instructions[index];
    if (indices.has(index)) {
      const line = (next ?? block.instructions.at(-1) ?? block).line;
      result.push({
        syntax,
        line,
        bundled: false,
        before: next && startsLine(next) ? next.before : lineBreak,
        text,
        after: '',
      });
      if (next) next.before = startsLine(next) ? lineBreak : lineBreak + indent;
    }
    if (next) result.push(next);
  }
  return result;
}

/** Inserts an instruction without operands at each point. */
export function insertAll(
  fn: MirFunction,
  file: string,
  points: readonly InsertionPoint[],
  syntax: InstructionSyntax,
): void {
  const byBlock = new Map<number, Set<number>>();
  for (const { block, index } of points)
    byBlock.set(block.number, (byBlock.get(block.number) ?? new Set<number>()).add(index));
  for (const field of fn.fields.filter(({ key }) => OFFSET_FIELDS.has(key))) {
    mapOffsets(
      field,
      file,
      (block, offset) => offset + [...(byBlock.get(block) ?? [])].filter((index) => index <= offset).length,
    );
  }
  for (const block of fn.blocks) {
    const indices = byBlock.get(block.number);
    if (indices) block.instructions = insertInBlock(block, indices, syntax);
  }
}
