// Rewrites the instructions that load and branch in one, which no fence can protect.
import { mayBecomeLoad, namesTlsResolver } from '../../binary/analyses/tls.js';
import { isIndirect } from '../../binary/decode/form.js';
import { ADDRESS_SIZE, prefixesOf, REPEAT_EQUAL, REPEAT_UNEQUAL } from '../../binary/decode/prefixes.js';
import type { Instruction } from '../../binary/module/instruction.js';
import { followsFence, isUnprotected } from '../../binary/program.js';
import { hasFeature } from '../../llvm/versions.js';
import { claimsCet } from './cet.js';
import { inAtt } from '../text/assembler-state.js';
import { Order } from '../edit/edits.js';
import type { Job } from '../unit/job.js';
import { GUARD, type MemoryBranches } from './memory-branches.js';

/** A count of 0 changes nothing, and LOOPE and LOOPNE count down and test as the prefix does, leaving the flags. */
function repeatedCompare({ program: { code }, labels: [again, done] }: Job, instruction: Instruction): string[] {
  const bytes = code.bytesOf(instruction);
  const prefixes = prefixesOf(bytes);
  const isRepeat = (byte: number): boolean => byte === REPEAT_EQUAL || byte === REPEAT_UNEQUAL;
  const once = [...prefixes.filter((byte) => !isRepeat(byte)), ...bytes.subarray(prefixes.length)];
  const isPlain = prefixes.every((byte) => isRepeat(byte) || byte === 0x66);
  const isShort = prefixes.includes(ADDRESS_SIZE);
  return [
    `${isShort ? 'jecxz' : 'jrcxz'} ${done}f`,
    `${again}: ${isPlain ? instruction.form.mnemonic.replace(/d$/, 'l') : `.byte ${once.join()}`}`,
    'lfence',
    ...(isShort ? [`.byte ${ADDRESS_SIZE}`] : []),
    `${prefixes.findLast(isRepeat) === REPEAT_EQUAL ? 'loope' : 'loopne'} ${again}b`,
    `${done}:`,
  ];
}

/** The linker knows two forms of this call. In a program it replaces either; in a library this one uses the PLT. */
function directTlsCall({ program }: Job, instruction: Instruction): string[] | undefined {
  const { control, memory } = instruction.form;
  if (control !== 'indirect-call' || !memory?.isRipRelative || !namesTlsResolver(program, instruction))
    return undefined;
  const isPadded = prefixesOf(program.code.bytesOf(instruction)).length > 0;
  return [...(isPadded ? ['.byte 0x66, 0x66, 0x48'] : []), 'call __tls_get_addr@PLT'];
}

/** Why it has to stay as it is, if it does. */
function obstacle(job: Job, branches: MemoryBranches, instruction: Instruction): string | undefined {
  const { control, mnemonic, memory } = instruction.form;
  if (control !== 'next' && !job.options.cfi) return 'build without --no-cfi';
  if (job.fenceSites.isIdentified(instruction))
    return 'a table or a pointer names it, so it is not rewritten; if it must stay, say so with --leave';
  if (directTlsCall(job, instruction)) return undefined;
  if (mayBecomeLoad(job.program, instruction))
    return 'the linker must find it as it is; build without TLS descriptors, or with -ftls-model=initial-exec';
  if (job.fenceSites.glued.has(instruction)) return 'its length is fixed; build without -fsplit-stack';
  if (control === 'return' ? mnemonic !== 'ret' : control !== 'next' && memory!.size !== 8)
    return 'far branches and interrupt returns are not rewritten';
  return isIndirect(instruction.form) ? branches.obstacle(instruction) : undefined;
}

function rewrite(job: Job, branches: MemoryBranches, instruction: Instruction): void {
  const { edits } = job;
  const { address, next, form } = instruction;
  const range = { start: address, end: next };
  const advice = obstacle(job, branches, instruction);
  if (advice !== undefined && job.fenceSites.isIdentified(instruction)) job.unfenceable.add(instruction);
  if (advice !== undefined) return job.markUnhardenable(address, advice);
  if (!edits.canReplace(instruction))
    throw job.refusal(instruction, 'it must be rewritten, but shares a statement; give it one of its own');
  const context = job.contextOf(instruction);
  const direct = directTlsCall(job, instruction);
  if (direct) edits.replace(range, inAtt(context, direct));
  else if (form.control === 'return') edits.insert(address, Order.rewrite, inAtt(context, GUARD));
  else if (form.control === 'next') edits.replace(range, inAtt(context, repeatedCompare(job, instruction)));
  else edits.replace(range, branches.rewrite(instruction), instruction);
  job.rewritten.add(instruction);
}

export function rewriteUnprotected(job: Job, branches: MemoryBranches): void {
  const { program, edits, rewritten } = job;
  for (const routine of program.routines.values()) {
    if (job.mayBeData(routine)) {
      job.markUnhardenable(routine.entry, 'it is written as data, and may be that; give it .type @function or @object');
      continue;
    }
    for (const instruction of routine.code) {
      if (isUnprotected(program, instruction) && !rewritten.has(instruction) && !edits.isExcluded(instruction.address))
        job.attempt(() => rewrite(job, branches, instruction));
    }
  }
}

/**
 * Turns lvi-cfi's `pop; lfence; jmp` into a protected `ret` where it may be wrong. Only the instructions change: the
 * stack pointer is the same sink, and the fence stays where it is.
 */
export function repairLviReturns(job: Job, llvmVersion: number): void {
  if (hasFeature(llvmVersion, 'conventionSafeReturns') && !claimsCet(job.program.image)) return;
  for (const jump of job.program.resolutions.keys()) {
    const pop = followsFence(job.program, jump)
      ? job.program.cfg.solePredecessor(job.program.cfg.solePredecessor(jump)!)
      : undefined;
    const isReturn =
      jump.form.control === 'indirect-jump' &&
      pop?.form.mnemonic === 'pop' &&
      pop.form.operands[0] === jump.form.operands[0];
    if (!isReturn || job.isHandWritten(jump) || job.edits.isExcluded(jump.address)) continue;
    job.edits.replace({ start: pop.address, end: pop.next }, inAtt(job.contextOf(pop), [GUARD[0]]));
    job.edits.replace({ start: jump.address, end: jump.next }, inAtt(job.contextOf(jump), ['retq']));
  }
}
