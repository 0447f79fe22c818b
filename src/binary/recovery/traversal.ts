// Follows the edges that instructions state outright, from the places that are taken for code. It only ever adds, so
// its result does not depend on the order of those places.
import { rangeAt } from '../../elf/ranges.js';
import type { Instruction } from '../module/disassembly.js';
import type { Module } from '../module/module.js';
import { isCall, isDirect, isIndirect } from '../decode/forms.js';
import type { BinaryFunction } from '../module/functions.js';

const NEVER_RETURNS = new RegExp(
  `^(?:${[
    'abort|_?exit|_Exit|quick_exit|pthread_exit|_?(?:sig)?longjmp|__longjmp_chk|__assert_fail|__stack_chk_fail',
    '__chk_fail|_Unwind_Resume|__cxa_(?:throw|rethrow|bad_cast|bad_typeid|call_unexpected|throw_bad_array_new_length)',
    '_ZSt9terminatev|_ZSt\\d+__throw_.*',
  ].join('|')})$`,
);

/** An address in the program's own code that an instruction holds as a value. */
export interface Mention {
  readonly taker: Instruction;
  readonly target: number;
  /** Whether the instruction reads or writes the bytes there. */
  readonly isAccess: boolean;
}

/** Whether the call seems only to push an address for the code that it goes to. It then counts as a jump. */
export function isPushOfAddress(module: Module, { form, reference, next }: Instruction): boolean {
  if (form.control !== 'call' || !module.isOwn(reference!)) return false;
  if (module.functions.at(reference!)!.ranges[0].start === reference) return false;
  if (reference === next) return true;
  const end = Math.min(reference! + 8, module.image.regionAt(reference!)!.end);
  const [first, ...rest] = module.code.sweep({ start: reference!, end });
  const isReturn = rest
    .slice(0, 2)
    .some((other) => other.form.control === 'indirect-jump' && other.form.operands[0] === first.form.operands[0]);
  return first.form.mnemonic === 'pop' && !first.form.memory && !isReturn;
}

export class Traversal {
  /** Where data starts among the code. */
  readonly data: Set<number>;
  /** The places that are taken for code only because they decode like it. */
  readonly guessed = new Set<number>();
  /** Every place that the walk was started from. */
  readonly roots: number[] = [];
  /** The targets of direct calls. */
  readonly called = new Set<number>();
  /** Reached instructions that have an address in an operand, other than as a branch's target. */
  readonly takers: Instruction[] = [];
  readonly mentions: Mention[] = [];
  /** The indirect jumps, indirect calls and returns of each function. */
  readonly branches = new Map<BinaryFunction, Instruction[]>();
  readonly undecodable: Instruction[] = [];
  /** The functions that have gained code or edges since this was last emptied. */
  readonly changed = new Set<BinaryFunction>();
  /** Jumps to the padding after their function. Compilers put the label of a block that cannot run there. */
  private readonly jumpsPastEnd: Instruction[] = [];
  /** The traps after which the processor goes on at the next instruction. */
  private readonly pauses: Instruction[] = [];
  private readonly pending: Instruction[] = [];

  constructor(readonly module: Module) {
    this.data = new Set(module.objects.keys());
  }

  /** Gives whether any of the roots was new. */
  follow(roots: Iterable<number>, isGuess: boolean = false): boolean {
    for (const root of roots) {
      if (this.module.code.isReached(root)) continue;
      if (isGuess) this.guessed.add(root);
      this.roots.push(root);
      this.reach(root);
      this.changed.add(this.module.functions.at(root)!);
    }
    const isNew = this.pending.length > 0;
    this.settle(isGuess);
    return isNew;
  }

  /** For a trap that is followed by code to which nothing else leads. */
  resumeAfter(trap: Instruction): void {
    this.runOn(trap);
    this.settle(false);
  }

  /** Adds the edges that exist only if what they lead to has turned out to be code. */
  finish(): void {
    const { code, functions } = this.module;
    for (const pause of this.pauses) {
      const isInside = functions.at(pause.next) === functions.at(pause.address);
      if (!pause.fallsThrough && isInside && code.isReached(pause.next)) this.runOn(pause);
    }
    for (const jump of this.jumpsPastEnd.splice(0)) {
      let address = jump.reference!;
      while (this.module.isOwn(address) && !code.isReached(address) && code.at(address).form.isPadding)
        address = code.at(address).next;
      if (code.isReached(address)) this.jumpTo(jump, jump.reference!);
      else jump.exit = 'pointer';
    }
    this.settle(false);
  }

  private settle(isGuess: boolean): void {
    const found: Instruction[] = [];
    while (this.pending.length > 0) {
      const instruction = this.pending.pop()!;
      if (isGuess) found.push(instruction);
      this.visit(instruction);
    }
    for (const { address } of found) if (this.called.has(address)) this.guessed.add(address);
  }

  private reach(address: number): Instruction {
    const instruction = this.module.code.at(address);
    if (!instruction.reached) this.pending.push(instruction);
    instruction.reached = true;
    return instruction;
  }

  private jumpTo(from: Instruction, target: number): void {
    if (!this.module.isOwn(target)) return;
    from.jumps = [...from.jumps, target];
    this.reach(target).addPredecessor(from);
    this.changed.add(this.module.functions.at(target)!);
  }

  private runOn(from: Instruction): void {
    from.fallsThrough = true;
    this.reach(from.next).addPredecessor(from);
  }

  private noteOperands(taker: Instruction): void {
    const { form, reference, constant } = taker;
    const address = isDirect(form) ? undefined : reference;
    if ((address ?? constant) === undefined || this.module.references.gotHalves.has(taker)) return;
    this.takers.push(taker);
    if (address !== undefined && this.module.isOwn(address))
      this.mentions.push({ taker, target: address, isAccess: (form.memory?.size ?? 1) > 0 });
    if (constant !== undefined && this.module.isOwn(constant))
      this.mentions.push({ taker, target: constant, isAccess: false });
  }

  private visit(instruction: Instruction): void {
    const { module } = this;
    const { form, reference, address } = instruction;
    const { control } = form;
    this.noteOperands(instruction);
    instruction.handler = module.handlers.get(address);
    if (instruction.handler !== undefined) this.reach(instruction.handler).addPredecessor(instruction);
    if (control === 'next') return this.continueAfter(instruction);
    const fn = module.functions.at(address)!;
    this.changed.add(fn);
    if (control === 'trap' && !form.mnemonic.startsWith('ud')) this.pauses.push(instruction);
    if (control === 'invalid') this.undecodable.push(instruction);
    if (isIndirect(form) || control === 'return')
      (this.branches.get(fn) ?? this.branches.set(fn, []).get(fn)!).push(instruction);
    if (control === 'jump' || control === 'branch') {
      if (this.isPastEnd(fn, reference!)) this.jumpsPastEnd.push(instruction);
      else if (module.isOwn(reference!)) this.jumpTo(instruction, reference!);
      else instruction.exit = 'pointer';
      if (control === 'branch') this.continueAfter(instruction);
    }
    if (isCall(form)) this.visitCall(instruction, fn);
  }

  private isPastEnd(fn: BinaryFunction, target: number): boolean {
    if (!fn.isSized || !fn.ranges.some(({ end }) => end === target)) return false;
    const other = this.module.functions.at(target);
    return !other || (!other.isNamed && !other.isCode && this.module.code.at(target).form.isPadding);
  }

  private continueAfter(instruction: Instruction): void {
    const { image, functions } = this.module;
    if (instruction.next < image.regionAt(instruction.address)!.end) this.runOn(instruction);
    else if (!functions.at(instruction.address)!.isSized) instruction.exit = 'pointer';
  }

  private visitCall(call: Instruction, fn: BinaryFunction): void {
    const { module } = this;
    const { form, reference, next } = call;
    if (isPushOfAddress(module, call)) {
      // What it pushes is an address like any other, so control may still come back to it.
      if (reference !== next) this.mentions.push({ taker: call, target: next, isAccess: false });
      return this.jumpTo(call, reference!);
    }
    const isDirectCall = form.control === 'call';
    const isOwnCallee = isDirectCall && module.isOwn(reference!);
    if (isOwnCallee) this.called.add(this.reach(reference!).address);
    const site = rangeAt(module.callSites, next - 1);
    if (site) this.jumpTo(call, site.pad);
    // An object with no size, inside a function that has one, is a label that marks its instruction.
    const isMarker = module.objects.get(next) === undefined && fn.isSized && module.functions.at(next) === fn;
    if (
      (module.objects.has(next) && !isMarker) ||
      (isDirectCall && NEVER_RETURNS.test(module.names.externalAt(reference!) ?? ''))
    )
      return;
    // A call that ends its function does not come back, unless it is to run into the next.
    const following = module.functions.at(next);
    if (following === fn || !fn.isSized || (following?.isCode && isOwnCallee)) this.continueAfter(call);
  }
}
