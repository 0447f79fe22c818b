// Does the code read data in a code section in a way that would go wrong once the instructions move apart?
//
// An object has lost the labels that would say which table an address was computed from, and where the code ends after
// a call. Two patterns are refused, and others may go unseen:
//
//     leaq  table-128(%rip), %rax      # the address lies in some other code or data,
//     movl  128(%rax), %ecx            # whose distance from the table will change
//
//     call  fail                       # this does not return,
//     .ascii "text"                    # so these bytes are data, though they decode as instructions
import { AddressFlow } from '../assembly/computed-jumps/address-flow.js';
import { accessesMemory, isCall } from '../binary/decode/form.js';
import { startOf } from '../binary/module/functions.js';
import { addressTakenBy, type Instruction } from '../binary/module/instruction.js';
import type { Routine } from '../binary/program.js';
import { append } from '../support/maps.js';
import type { InputObject } from './input-object.js';
import type { Layout } from './layout.js';

const AFTER_CALL = 'it follows a call that may not return, and may be data; keep data in a section of its own';
const BIASED = 'it reads data among the code through an address that lies outside that data';

/** An access to memory through a register that holds some address in the code. */
interface Access {
  readonly at: Instruction;
  /** Whether the register holds that very address, with nothing added to it. */
  readonly isExact: boolean;
}

/** Whether some direct call goes to the routine. */
function isCalled({ entry, callers }: Routine): boolean {
  const callsIt = ({ form, reference }: Instruction): boolean => form.control === 'call' && reference === entry;
  return [...callers].some(({ code }) => code.some(callsIt));
}

class DataReadCheck {
  /** It is costly to set up, and most objects do not need it. */
  private addressFlow: AddressFlow | undefined;

  constructor(
    private readonly object: InputObject,
    private readonly layout: Layout,
  ) {}

  run(): void {
    const { object, layout } = this;
    const takersByAddress = new Map<number, Instruction[]>();
    for (const instruction of layout.instructions) {
      this.checkDirectAccess(instruction);
      const taken = addressTakenBy(instruction);
      if (taken !== undefined && object.sectionAt(taken)?.isCode) append(takersByAddress, taken, instruction);
    }
    for (const [address, takers] of takersByAddress) this.checkAccessesThrough(address, takers);
    for (const routine of object.program.routines.values()) this.checkEntryAfterCall(routine);
  }

  /**
   * Returns the call or system call that falls through to this address, past any padding, if no other edge leads here.
   */
  private callBefore(address: number): Instruction | undefined {
    let current = this.layout.instructionAt(address);
    while (current) {
      const predecessors = this.object.program.cfg.directPredecessors(current);
      const [previous] = predecessors;
      if (predecessors.length !== 1 || previous.next !== current.address) return undefined;
      if (isCall(previous.form) || previous.form.operation === 'system-call') return previous;
      current = previous.form.isPadding ? previous : undefined;
    }
    return undefined;
  }

  /** Refuses an instruction whose memory operand names what seemed to be the instruction after a call. */
  private checkDirectAccess({ form, reference }: Instruction): void {
    if (accessesMemory(form) && reference !== undefined && this.callBefore(reference))
      this.object.refuseAt(reference, AFTER_CALL);
  }

  /** Follows the address that these instructions take, and lists the accesses that use it as a base or an index. */
  private accessesThrough(takers: readonly Instruction[]): Access[] {
    this.addressFlow ??= new AddressFlow(this.object.program);
    const accesses: Access[] = [];
    for (const { at, location, content } of this.addressFlow.from(takers.map((taker) => [taker, 'address']))) {
      const { size = 0, base, index } = at.form.memory ?? {};
      if (size > 0 && (location === base || location === index)) accesses.push({ at, isExact: content === 'address' });
    }
    return accesses;
  }

  /** Checks the accesses through one address in the code. `takers` are the instructions that put it in a register. */
  private checkAccessesThrough(address: number, takers: readonly Instruction[]): void {
    const { object, layout } = this;
    if (this.callBefore(address) && this.accessesThrough(takers).length > 0) {
      object.refuseAt(address, AFTER_CALL);
      return;
    }
    const sectionHasData = layout.hasDataNear(address, Infinity);
    if (!sectionHasData) return;
    const ownData = layout.dataTouching(address);
    for (const { at, isExact } of this.accessesThrough(takers)) {
      const accessed = address + object.program.code.displacementOf(at);
      const gap = isExact ? layout.gapAt(accessed) : undefined;
      const reachesOtherData =
        gap?.isData && gap !== ownData && object.sectionAt(accessed) === object.sectionAt(address);
      if (!ownData || reachesOtherData) object.refuseAt(at.address, BIASED);
    }
  }

  /**
   * Refuses an entry that follows a call, if nothing else shows it to be code: it is not the start of a function or
   * within a function's size, and nothing is seen to call it or to branch to it through a pointer.
   */
  private checkEntryAfterCall(routine: Routine): void {
    const { entry, fn, isAddressTaken, isBranchedTo } = routine;
    const isInFunction = fn.isCode && (fn.isSized || startOf(fn) === entry);
    if (isInFunction || isBranchedTo) return;
    const call = this.callBefore(entry);
    // After a system call, it is suspect only if its address is taken.
    const mayBeData = call !== undefined && (isAddressTaken || isCall(call.form));
    if (mayBeData && !isCalled(routine)) this.object.refuseAt(entry, AFTER_CALL);
  }
}

export function checkDataReads(object: InputObject, layout: Layout): void {
  new DataReadCheck(object, layout).run();
}
