// What each instruction of a compiled function does to its spill slots. LLVM's comments say which slots those are.
import type { Instruction } from '../../machine/code.js';
import { isCall } from '../../machine/forms.js';
import { generalLanes, Gpr } from '../../machine/lanes.js';
import type { Job } from '../job.js';

const SPILL_COMMENT = /^[ \t]*# \d+-byte (?:Folded )?(Spill|Reload)/;

/** These work alike on a register and on memory, and use no register that they do not name, but %rax and %rdx. */
const READS = /^(?:mov|movzx|movsxd?|cmp|test|add|adc|sub|sbb|and|or|xor|i?mul|cmov[a-z]+)$/;

/** A byte register that cannot be named beside %r8 to %r15. */
const HIGH_BYTE = /%[a-d]h\b/;

export interface Access {
  readonly base: number;
  readonly offset: number;
  readonly size: number;
  /** `reload` could read a register instead, and `spill` stores one, or 0. `other` may write anything. */
  readonly kind: 'reload' | 'spill' | 'read' | 'other';
  readonly isMarked: boolean;
}

function kindOf({ program }: Job, instruction: Instruction, comment: string | undefined): Access['kind'] {
  const { form, next } = instruction;
  if (!READS.test(form.mnemonic)) return 'other';
  const text = program.names.textOf(instruction);
  const isWritten = text.endsWith(')') && !/^(?:cmp|test|i?mul)$/.test(form.mnemonic);
  const isRelocated = program.image.relocations.has(next - 4);
  if (isWritten)
    return /^mov[lq]? (?:%\w+|\$0),[^%]*\(/.test(text) && form.memory!.size >= 4 && !isRelocated ? 'spill' : 'other';
  const isPlain = !HIGH_BYTE.test(text) && !text.includes(':') && !isRelocated;
  return comment === 'Reload' && isPlain ? 'reload' : 'read';
}

export function accessOf(job: Job, instruction: Instruction): Access | undefined {
  const { memory } = instruction.form;
  if (!memory || memory.size === 0 || memory.index !== Gpr.none) return undefined;
  if (memory.base !== Gpr.sp && memory.base !== Gpr.bp && memory.base !== Gpr.bx) return undefined;
  const following = job.source.statements[job.places.statementOf(instruction)!.id + 1];
  const comment = SPILL_COMMENT.exec(following?.lead ?? job.source.trailer)?.[1];
  return {
    base: memory.base,
    offset: job.program.code.fieldOf(instruction, 'displacement'),
    size: memory.size,
    kind: kindOf(job, instruction, comment),
    isMarked: comment !== undefined,
  };
}

/** Whether every copy is lost: a callee may use the vector registers, and an offset from a new base is another slot. */
export function losesCopies({ form }: Instruction, base: number): boolean {
  if (isCall(form) || /^(?:leave|enter)/.test(form.mnemonic)) return true;
  if (base === Gpr.sp && /^(?:push|pop(?!cnt))/.test(form.mnemonic)) return true;
  const [lane] = generalLanes(base);
  return form.effect.transfers.some(({ to }) => to.includes(lane));
}
