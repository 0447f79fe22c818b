// Refuses code whose reads of the data among it could go wrong once the instructions move apart. An object has lost the
// labels that would say which table an address was reckoned from, and where the code ends after a call.
import { AddressFlow } from '../assembly/computed-jumps/address-flow.js';
import { isCall } from '../binary/decode/form.js';
import type { Instruction } from '../binary/module/instruction.js';
import type { Layout } from './layout.js';
import type { Original } from './input-object.js';

const AFTER_CALL = 'it follows a call that may not return, and may be data; keep data in a section of its own';
const BIASED = 'it reads data among the code through an address that lies outside that data';

class Check {
  private flows: AddressFlow | undefined;

  constructor(
    private readonly original: Original,
    private readonly layout: Layout,
  ) {}

  /** The call or system call from which alone control comes here, past any padding. */
  private callBefore(instruction: Instruction): Instruction | undefined {
    const { cfg } = this.original.program;
    for (
      let at = instruction;
      cfg.directPredecessors(at).length === 1 && cfg.directPredecessors(at)[0].next === at.address;
    ) {
      [at] = cfg.directPredecessors(at);
      if (isCall(at.form) || at.form.mnemonic === 'syscall') return at;
      if (!at.form.isPadding) break;
    }
    return undefined;
  }

  /** The accesses through what these instructions take. `isExact` if nothing has been added to it on the way. */
  private accessesThrough(takers: readonly Instruction[]): { at: Instruction; isExact: boolean }[] {
    const flows = (this.flows ??= new AddressFlow(this.original.program));
    return [...flows.from(takers.map((taker) => [taker, 'address']))].flatMap(({ at, holder, held }) => {
      const { size = 0, base, index } = at.form.memory ?? {};
      return size > 0 && (holder === base || holder === index) ? [{ at, isExact: held === 'address' }] : [];
    });
  }

  private checkTaken(address: number, takers: readonly Instruction[]): void {
    const { original, layout } = this;
    const instruction = layout.instructionAt(address);
    if (instruction && this.callBefore(instruction) && this.accessesThrough(takers).length > 0)
      return original.refuseAt(address, AFTER_CALL);
    if (!layout.hasDataNear(address, Infinity)) return;
    const own = [address, address - 1].map((each) => layout.gapAt(each)).find((gap) => gap?.isData);
    for (const { at, isExact } of this.accessesThrough(takers)) {
      const place = address + original.program.code.displacementOf(at);
      const other = isExact ? layout.gapAt(place) : undefined;
      const isElsewhere = other?.isData && other !== own && original.partAt(place) === original.partAt(address);
      if (!own || isElsewhere) original.refuseAt(at.address, BIASED);
    }
  }

  run(): void {
    const { original, layout } = this;
    const { image, routines } = original.program;
    const takers = new Map<number, Instruction[]>();
    for (const at of layout.instructions) {
      const { form, reference, constant } = at;
      const taken = form.mnemonic === 'lea' ? reference : constant;
      if (taken !== undefined && original.partAt(taken)?.isCode)
        (takers.get(taken) ?? takers.set(taken, []).get(taken)!).push(at);
      const read = form.memory?.size && image.isCode(reference ?? -1) ? layout.instructionAt(reference!) : undefined;
      if (read && this.callBefore(read)) original.refuseAt(read.address, AFTER_CALL);
    }
    for (const [address, each] of takers) this.checkTaken(address, each);
    // Without a size, nothing says that the function goes on after the call.
    for (const { entry, fn, isAddressTaken, isBranchedTo, callers } of routines.values()) {
      const isFunction = fn.isCode && (fn.isSized || fn.ranges[0].start === entry);
      const instruction = isFunction || isBranchedTo ? undefined : layout.instructionAt(entry);
      const call = instruction && this.callBefore(instruction);
      const isCalled = (): boolean =>
        [...callers].some(({ code }) => code.some((at) => at.form.control === 'call' && at.reference === entry));
      if (call && (isAddressTaken || isCall(call.form)) && !isCalled()) original.refuseAt(entry, AFTER_CALL);
    }
  }
}

export function checkDataReads(original: Original, layout: Layout): void {
  new Check(original, layout).run();
}
