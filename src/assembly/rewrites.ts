// Rewrites the instructions that load and branch in one, which no fence can protect.
import { mayBecomeLoad } from '../machine/calls.js';
import { solePredecessor, type Instruction } from '../machine/code.js';
import { followsFence } from '../machine/jump-tables.js';
import { Gpr } from '../machine/lanes.js';
import { findDeadRegister } from '../machine/liveness.js';
import type { Routine } from '../machine/program.js';
import { GENERAL_REGISTERS } from '../x86/registers.js';
import { claimsShadowStack, dropShadowStackClaim } from './cet.js';
import type { Context } from './context.js';
import { Order } from './edits.js';
import type { Job } from './job.js';

const RED_ZONE = 128;

/** Storing the return address makes the `ret` take it from the store, once the fence has let that finish. */
const GUARD = ['shlq $0, (%rsp)', 'lfence'];

const [ADDRESS_SIZE, REPEAT_UNEQUAL, REPEAT_EQUAL, NO_TRACK] = [0x67, 0xf2, 0xf3, 0x3e];
const LEGACY_PREFIXES = [0x26, 0x2e, 0x36, NO_TRACK, 0x64, 0x65, 0x66, ADDRESS_SIZE, REPEAT_UNEQUAL, REPEAT_EQUAL];

export function inAtt({ syntax }: Context, lines: readonly string[]): string[] {
  return syntax === undefined ? [...lines] : ['.att_syntax', ...lines, syntax];
}

function prefixesOf(bytes: Buffer): Buffer {
  return bytes.subarray(
    0,
    bytes.findIndex((byte) => !LEGACY_PREFIXES.includes(byte)),
  );
}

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

/** Makes an instruction that reads the branch's operand, with the stack pointer `lowered` by so much. */
function readOperand(job: Job, branch: Instruction, register: string | undefined, lowered: number): string[] {
  const { program, places } = job;
  const context = job.contextOf(branch);
  const memory = branch.form.memory!;
  const shift = memory.base === Gpr.sp ? lowered : 0;
  const att = (operand: string): string => (register ? `movq ${operand}, %${register}` : `pushq ${operand}`);
  const offset = branch.form.displacement?.offset;
  const isSymbolic =
    memory.isRipRelative || (offset !== undefined && program.image.relocations.has(branch.address + offset));
  if (!isSymbolic) {
    const [, segment, registers] = /\*(%[fg]s:)?[^(]*(.*)$/.exec(program.names.textOf(branch))!;
    return inAtt(context, [att(`${segment ?? ''}${program.code.fieldOf(branch, 'displacement') + shift}${registers}`)]);
  }
  const { text } = places.statementOf(branch)!;
  const operand = /^(?:(?:notrack|bnd|rex64|rex\.w)\s+)*(?:call|jmp)q?\s*\*?\s*(\S.*)$/is.exec(text)?.[1];
  const hasOwnLine =
    job.pieces.at(branch.next - 1)!.start > branch.address &&
    prefixesOf(program.code.bytesOf(branch)).some((byte) => byte >> 1 === 0x32);
  if (operand === undefined || shift !== 0 || hasOwnLine)
    throw job.refusal(branch, 'its operand cannot be copied; load the target into a register first');
  if (!context.syntax?.includes('intel')) return [att(operand)];
  const sized = /\bptr\b/i.test(operand) ? operand : `qword ptr ${operand}`;
  return [register ? `mov ${/noprefix/i.test(context.syntax) ? '' : '%'}${register}, ${sized}` : `push ${sized}`];
}

/** Jumps with every register, the flags and the red zone as they were. `pushed` bytes are on the stack already. */
function jumpByReturn(job: Job, branch: Instruction, pushed: number): string[] {
  const context = job.contextOf(branch);
  const adjust = (bytes: number): string[] =>
    context.frame === 'stack' && bytes !== 0 ? [`.cfi_adjust_cfa_offset ${bytes}`] : [];
  // Unwinding from these few instructions stops, where it cannot be kept right.
  const isUnknown = context.frame === 'unknown';
  return [
    ...(isUnknown ? ['.cfi_remember_state', '.cfi_undefined 16'] : adjust(pushed)),
    ...inAtt(context, [`leaq -${RED_ZONE}(%rsp), %rsp`]),
    ...adjust(RED_ZONE),
    ...readOperand(job, branch, undefined, pushed + RED_ZONE),
    ...adjust(8),
    ...inAtt(context, [...GUARD, `ret $${RED_ZONE}`]),
    ...(isUnknown ? ['.cfi_restore_state'] : adjust(-pushed - RED_ZONE - 8)),
  ];
}

function branchThroughMemory(job: Job, branch: Instruction): string[] {
  const {
    program,
    labels: [stub, call],
  } = job;
  const context = job.contextOf(branch);
  const isCall = branch.form.control === 'indirect-call';
  // A compiler keeps to the ABI between functions. So must code that claims a shadow stack, which a return would upset.
  const abi = (!job.isHandWritten(branch) || claimsShadowStack(program.image)) && (isCall || branch.jumps.length === 0);
  const isPassed = abi && job.isHandWritten(branch) && usesScratchRegister(job);
  const register = GENERAL_REGISTERS[findDeadRegister(program, branch, abi && !isPassed) ?? -1];
  if (register) {
    const prefix = prefixesOf(program.code.bytesOf(branch)).includes(NO_TRACK) ? 'notrack ' : '';
    return [
      ...readOperand(job, branch, register, 0),
      ...inAtt(context, ['lfence', `${prefix}${isCall ? 'callq' : 'jmpq'} *%${register}`]),
    ];
  }
  dropShadowStackClaim(job, branch);
  if (!isCall) return jumpByReturn(job, branch, 0);
  const offset = program.code.fieldOf(branch, 'displacement');
  if (branch.form.memory!.base === Gpr.sp && offset < 0 && offset > -16) {
    throw job.refusal(branch, 'its target lies where the return address goes; load the target into a register first');
  }
  return [
    ...inAtt(context, [`jmp ${call}f`]),
    `${stub}:`,
    ...jumpByReturn(job, branch, 8),
    `${call}:`,
    ...inAtt(context, [`callq ${stub}b`]),
  ];
}

function usesScratchRegister({ source }: Job): boolean {
  return source.statements.some(
    ({ kind, isHandWritten, text }) => isHandWritten && (kind === 'data' ? false : /r11/i.test(text)),
  );
}

/** The linker knows two forms of this call. In a program it replaces either; in a library this one uses the PLT. */
function directTlsCall(job: Job, instruction: Instruction): string[] | undefined {
  const { program, options } = job;
  if (!options.callsTlsDirectly || !mayBecomeLoad(program, instruction) || !instruction.form.memory?.isRipRelative)
    return undefined;
  const isPadded = prefixesOf(program.code.bytesOf(instruction)).length > 0;
  return [...(isPadded ? ['.byte 0x66, 0x66, 0x48'] : []), 'call __tls_get_addr@PLT'];
}

/** Why it has to stay as it is, if it does. */
function obstacle(job: Job, instruction: Instruction): string | undefined {
  const { control, mnemonic, memory } = instruction.form;
  if (control !== 'next' && !job.options.cfi) return 'build without --no-cfi';
  if (mayBecomeLoad(job.program, instruction))
    return 'the linker must find it as it is; build without -fno-plt and TLS descriptors, or with -ftls-model=initial-exec';
  if (job.places.glued.has(instruction)) return 'its length is fixed; build without -fsplit-stack';
  if (control === 'return' ? mnemonic !== 'ret' : control !== 'next' && memory!.size !== 8)
    return 'far branches and interrupt returns are not rewritten';
  return undefined;
}

export function rewriteUnprotected(job: Job, routine: Routine): void {
  const { program, edits } = job;
  for (const instruction of routine.code) {
    if (!program.isUnprotected(instruction) || job.rewritten.has(instruction)) continue;
    const direct = directTlsCall(job, instruction);
    if (direct) {
      edits.replace({ start: instruction.address, end: instruction.next }, inAtt(job.contextOf(instruction), direct));
      job.rewritten.add(instruction);
      continue;
    }
    const advice = obstacle(job, instruction);
    if (advice !== undefined) {
      job.leave(instruction.address, routine.name, advice);
      continue;
    }
    const { address, next, form } = instruction;
    if (job.places.isIdentified(instruction))
      throw job.refusal(instruction, 'it must be rewritten, but a table or a pointer names it');
    if (!edits.canReplace(instruction))
      throw job.refusal(instruction, 'it must be rewritten, and needs a statement of its own for that');
    job.rewritten.add(instruction);
    const context = job.contextOf(instruction);
    if (form.control === 'return') edits.insert(address, Order.rewrite, inAtt(context, GUARD));
    else if (form.control === 'next')
      edits.replace({ start: address, end: next }, inAtt(context, repeatedCompare(job, instruction)));
    else edits.replace({ start: address, end: next }, branchThroughMemory(job, instruction), instruction);
  }
}

/** Only the instructions change: the stack pointer is the same sink, and the fence stays where it is. */
export function undoLviReturns(job: Job): void {
  for (const jump of job.program.resolutions.keys()) {
    const pop = followsFence(jump) ? solePredecessor(jump.predecessors[0]) : undefined;
    const isReturn =
      jump.form.control === 'indirect-jump' &&
      pop?.form.mnemonic === 'pop' &&
      pop.form.operands[0] === jump.form.operands[0];
    if (!isReturn || job.isHandWritten(jump)) continue;
    job.edits.replace({ start: pop.address, end: pop.next }, inAtt(job.contextOf(pop), [GUARD[0]]));
    job.edits.replace({ start: jump.address, end: jump.next }, inAtt(job.contextOf(jump), ['retq']));
  }
}
