// The few texts of inline assembly that are understood without an assembler.
import type { InstructionSyntax } from '../../grammar/syntax.js';

/** They neither load, nor use an address, nor branch. */
const HARMLESS = /^(?:|cpuid|hlt|pause|nop|int3|ud2|rdtsc|[lms]fence)$/i;

/** Undefined for any other instruction. In `harmless` and `fence`, the inputs only flow to the outputs. */
export function inlineAssemblyKind({
  opcode,
  operands: [text],
}: InstructionSyntax): 'harmless' | 'fence' | 'opaque' | undefined {
  if (!opcode.startsWith('INLINEASM')) return undefined;
  if (text?.kind !== 'external') return 'opaque';
  const statements = text.name
    .replace(/^"|"$/g, '')
    .split(/;|\\0A/)
    .map((statement) => statement.replaceAll('\\09', ' ').trim());
  if (!statements.every((statement) => HARMLESS.test(statement))) return 'opaque';
  return statements.some((statement) => statement.toLowerCase() === 'lfence') ? 'fence' : 'harmless';
}
