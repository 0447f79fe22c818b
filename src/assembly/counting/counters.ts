// --count-fences: gives each fence of hardened code a counter. No register or flag changes, and no gadget opens.
import { createHash } from 'node:crypto';
import {
  CATALOGUE_SECTION,
  COUNTERS_SECTION,
  COUNTS_VERSION,
  hasCounters,
  type Catalogue,
  type CountedFence,
} from '../../counts/format.js';
import { findStacks, Stack } from '../../binary/analyses/stack-pointer.js';
import type { Instruction } from '../../binary/module/instruction.js';
import { MirfenceError } from '../../support/diagnostics.js';
import { frameDirectives, inAtt, type Context } from '../text/assembler-state.js';
import { COUNT_WRITER } from './count-writer.js';
import { Order } from '../edit/edits.js';
import { FenceReasons, isFence } from './fence-reasons.js';
import type { Job } from '../unit/job.js';
import { directiveOf, locationOf } from '../text/source.js';
import { quoted } from '../text/strings.js';

const COUNTERS = '.Lmirfence_counters';
const RED_ZONE = 128;

/** These read no flag, and write all that an increment does. */
const OVERWRITES_FLAGS = /^(?:cmp|test|add|sub|and|or|xor|neg)$/;

/** How far from its fence a counter may be. */
const REACH = 8;

const increment = (index: number): string => `lock incq ${COUNTERS}+${8 * index}(%rip)`;

/** The fence is for a stack pointer that was loaded. Another must follow, since `popfq` loads. */
function keepingFlags(index: number, context: Context): string[] {
  const { open, close, adjust } = frameDirectives(context);
  return [
    'lfence',
    ...open,
    `leaq -${RED_ZONE}(%rsp), %rsp`,
    ...adjust(RED_ZONE),
    'pushfq',
    ...adjust(8),
    increment(index),
    'popfq',
    ...adjust(-8),
    `leaq ${RED_ZONE}(%rsp), %rsp`,
    ...adjust(-RED_ZONE),
    ...close,
  ];
}

class Counters {
  private readonly stackAt: (instruction: Instruction) => Stack;

  constructor(private readonly job: Job) {
    this.stackAt = findStacks(job.program, job.program.routines.values());
  }

  private before(instruction: Instruction): Instruction | undefined {
    const previous = this.job.program.cfg.solePredecessor(instruction);
    return previous?.form.control === 'next' && previous.form.mnemonic !== 'syscall' ? previous : undefined;
  }

  private after(instruction: Instruction): Instruction | undefined {
    const next = this.job.program.cfg.target(instruction, 'fall-through');
    return next && this.before(next) === instruction ? next : undefined;
  }

  /** The instructions that run exactly when the fence does. */
  private neighboursOf(fence: Instruction): Instruction[] {
    const found: Instruction[] = [];
    for (const step of [this.before, this.after])
      for (let at = step.call(this, fence), count = 0; at && count < REACH; at = step.call(this, at), count++)
        found.push(at);
    return found;
  }

  /** A protected return is known by its instructions, so nothing may come between them. */
  private startOfSequence(fence: Instruction): Instruction {
    const control = this.after(fence)?.form.control;
    const previous = this.before(fence);
    if (control === 'indirect-jump' && previous?.form.mnemonic === 'pop') return previous;
    let start = fence;
    for (
      let at = previous;
      at && (isFence(at) || this.job.program.code.rewritesReturnAddress(at));
      at = this.before(at)
    )
      start = at;
    return start;
  }

  private insert(instruction: Instruction, lines: readonly string[]): boolean {
    const { job } = this;
    if (!job.fenceSites.allows(instruction, 'start')) return false;
    job.edits.insert(instruction.address, Order.fence, inAtt(job.contextOf(instruction), lines));
    return true;
  }

  /** Gives whether there is a place for it. */
  add(fence: Instruction, index: number): boolean {
    const { job } = this;
    const overwriters = this.neighboursOf(fence).filter(({ form }) => OVERWRITES_FLAGS.test(form.mnemonic));
    if (overwriters.some((instruction) => this.insert(instruction, [increment(index)]))) return true;
    if (this.stackAt(fence) === Stack.none) return false;
    const start = this.startOfSequence(fence);
    if (this.insert(start, keepingFlags(index, job.contextOf(start)))) return true;
    if (!job.fenceSites.allows(fence, 'edge') || this.after(fence)?.form.control === 'return') return false;
    const context = job.contextOf(fence);
    job.edits.insertAfter(fence, inAtt(context, [...keepingFlags(index, context), 'lfence']));
    return true;
  }
}

function storageFor({ source }: Job, fences: readonly CountedFence[]): string {
  const id = createHash('sha256').update(source.text, 'latin1').digest().subarray(0, 8);
  const catalogue: Catalogue = { version: COUNTS_VERSION, id: id.toString('hex'), fences };
  const { withNames = String } = source.options;
  const text = JSON.stringify(catalogue, (_, value) => (typeof value === 'string' ? withNames(value) : value));
  return `
  .att_syntax
  .section ${COUNTERS_SECTION},"aw",@progbits
  .balign 8
  .byte ${id.join()}
  .quad ${fences.length}
${COUNTERS}: .zero ${8 * fences.length}
  .section ${CATALOGUE_SECTION},"",@progbits
  .asciz ${quoted(Buffer.from(text))}
`;
}

/** Gives the text that has to follow the file's own. */
export function addCounters(job: Job): string {
  const { source, program } = job;
  if (hasCounters(program.image.elf)) return '';
  const end = source.statements.find(({ text }) => directiveOf(text) === '.end');
  if (end) throw new MirfenceError("--count-fences adds text after the file's own; remove this", locationOf(end));
  const counters = new Counters(job);
  const reasons = new FenceReasons(job);
  const seen = new Set<Instruction>();
  const fences: CountedFence[] = [];
  for (const routine of program.routines.values()) {
    const counted: Instruction[] = [];
    for (const fence of job.mayBeData(routine) ? [] : routine.code.filter(isFence)) {
      if (seen.has(fence)) continue;
      seen.add(fence);
      if (!job.edits.isExcluded(fence.address) && counters.add(fence, fences.length + counted.length))
        counted.push(fence);
      else job.warn('not-counted', fence.address, 'this fence is not counted, since no counter can go beside it');
    }
    if (counted.length > 0) for (const fence of reasons.describe(routine, counted)) fences.push(fence);
  }
  // A file of data alone has a block too, since that is part of the build's identity.
  return storageFor(job, fences) + (fences.length === 0 ? '' : COUNT_WRITER);
}
