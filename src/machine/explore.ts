// Follows control from the places where code is known to start, and records each edge on its instruction.
import { rangeAt } from '../elf/ranges.js';
import type { CallSite } from '../elf/unwind.js';
import type { Code, Instruction } from './code.js';
import { isCall, isDirect, isIndirect } from './forms.js';
import { holdsStubs, type BinaryFunction, type Functions } from './functions.js';
import { TableReader, type Resolution } from './jump-tables.js';
import type { Names } from './names.js';
import type { References } from './references.js';

/** A place where code is entered other than from the instruction before, or a jump of the same function. */
export interface Entry {
  /** Whether code that the file does not show can come here: from outside, or through a pointer. */
  exposed: boolean;
  isAddressTaken: boolean;
  /** Whether it is taken for code only because it decodes like code. */
  readonly guessed: boolean;
}

const NEVER_RETURNS = new RegExp(
  `^(?:${[
    'abort|_?exit|_Exit|quick_exit|pthread_exit|_?(?:sig)?longjmp|__longjmp_chk|__assert_fail|__stack_chk_fail',
    '__chk_fail|_Unwind_Resume|__cxa_(?:throw|rethrow|bad_cast|bad_typeid|call_unexpected|throw_bad_array_new_length)',
    '_ZSt9terminatev|_ZSt\\d+__throw_.*',
  ].join('|')})$`,
);

/** Bytes that decode well for this long are code. */
const LONGEST_TRIAL = 2000;

export class Explorer {
  readonly entries = new Map<number, Entry>();
  /** Reached instructions that have an address in an operand, in the order found. */
  readonly takers: Instruction[] = [];
  /** Of each reached indirect jump, indirect call and `ret`. */
  readonly resolutions = new Map<Instruction, Resolution>();
  readonly undecodable: Instruction[] = [];
  /** Where data is known to start among the code. */
  readonly dataStarts = new Set<number>();
  readonly tables: TableReader;
  private readonly branchesByFunction = new Map<BinaryFunction, Instruction[]>();
  private readonly pending: Instruction[] = [];
  private readonly changed = new Set<BinaryFunction>();
  private readonly callSites: CallSite[];

  constructor(
    readonly code: Code,
    readonly functions: Functions,
    readonly references: References,
    private readonly names: Names,
    callSites: readonly CallSite[],
  ) {
    this.tables = new TableReader(code, references);
    this.callSites = callSites.toSorted((a, b) => a.start - b.start);
  }

  /** Whether the address is in the program's own code. */
  isOwn(address: number): boolean {
    const region = this.code.image.regionAt(address);
    return region?.executable === true && !holdsStubs(region);
  }

  /** `reach`, `enter` and `addJumps` take full effect at the next `settle`. */
  reach(address: number): Instruction {
    const instruction = this.code.at(address);
    if (!instruction.reached) this.pending.push(instruction);
    instruction.reached = true;
    return instruction;
  }

  enter(address: number, guessed: boolean = false): Entry {
    if (!this.entries.has(address)) this.entries.set(address, { exposed: false, isAddressTaken: false, guessed });
    this.reach(address);
    return this.entries.get(address)!;
  }

  addJumps(from: Instruction, targets: readonly number[]): void {
    const added = new Set(targets.filter((target) => this.isOwn(target)));
    for (const target of from.jumps) added.delete(target);
    if (added.size === 0) return;
    from.jumps = [...from.jumps, ...added];
    for (const target of added) this.reach(target).addPredecessor(from);
  }

  runOn(from: Instruction): void {
    from.runsOn = true;
    this.reach(from.next).addPredecessor(from);
  }

  /** The function's indirect jumps that are not plain returns. */
  jumpsOf(fn: BinaryFunction): Instruction[] {
    return (this.branchesByFunction.get(fn) ?? []).filter(({ form, exit }) => !isCall(form) && exit !== 'return');
  }

  settle(): void {
    while (this.pending.length > 0) {
      while (this.pending.length > 0) this.visit(this.pending.pop()!);
      // New code can change what reaches a jump that was resolved before.
      const changed = [...this.changed];
      this.changed.clear();
      for (const fn of changed) for (const branch of this.branchesByFunction.get(fn) ?? []) this.resolve(branch, fn);
    }
  }

  private resolve(branch: Instruction, fn: BinaryFunction): void {
    const resolution = this.tables.resolve(branch, fn);
    this.resolutions.set(branch, resolution);
    for (const { start } of resolution.tables) if (this.code.image.isCode(start)) this.dataStarts.add(start);
    if (!isCall(branch.form)) {
      branch.exit = resolution.exit;
      this.addJumps(branch, resolution.targets);
    }
    const leaving = resolution.targets.filter((target) => isCall(branch.form) && this.isOwn(target));
    for (const target of leaving) Object.assign(this.enter(target), { exposed: true, isAddressTaken: true });
  }

  private visit(instruction: Instruction): void {
    const { form, reference, address } = instruction;
    const { control } = form;
    if (instruction.constant !== undefined || (reference !== undefined && !isDirect(form)))
      this.takers.push(instruction);
    if (control === 'next') return this.continueAfter(instruction);
    const fn = this.functions.at(address)!;
    this.changed.add(fn);
    if (control === 'invalid') this.undecodable.push(instruction);
    if (isIndirect(form) || control === 'return') {
      if (!this.branchesByFunction.has(fn)) this.branchesByFunction.set(fn, []);
      this.branchesByFunction.get(fn)!.push(instruction);
    }
    if (control === 'jump' || control === 'branch') {
      if (!this.isOwn(reference!)) instruction.exit = this.isPastEnd(fn, reference!) ? undefined : 'pointer';
      else if (!this.isPastEnd(fn, reference!)) this.addJumps(instruction, [reference!]);
      if (control === 'branch') this.continueAfter(instruction);
    }
    if (isCall(form)) this.visitCall(instruction, fn);
  }

  /** Compilers put the label of a block that cannot run at the very end of the function. */
  private isPastEnd(fn: BinaryFunction, target: number): boolean {
    if (!fn.isSized || !fn.ranges.some(({ end }) => end === target)) return false;
    const other = this.functions.at(target);
    return !other || (!other.isNamed && !other.isCode && this.code.at(target).form.isPadding);
  }

  private continueAfter(instruction: Instruction): void {
    const { next } = instruction;
    if (next < this.code.image.regionAt(instruction.address)!.end) this.runOn(instruction);
    else if (!this.functions.at(instruction.address)!.isSized) instruction.exit = 'pointer';
  }

  /** Whether the call only pushes an address for the code that it goes to, and never comes back. */
  isPushOfAddress({ form, reference, next }: Instruction): boolean {
    if (form.control !== 'call' || !this.isOwn(reference!)) return false;
    if (this.functions.at(reference!)!.ranges[0].start === reference) return false;
    if (reference === next) return true;
    const [first, ...rest] = this.code.sweep({
      start: reference!,
      end: Math.min(reference! + 8, this.code.image.regionAt(reference!)!.end),
    });
    const isReturn = rest
      .slice(0, 2)
      .some((other) => other.form.control === 'indirect-jump' && other.form.operands[0] === first.form.operands[0]);
    return first.form.mnemonic === 'pop' && !isReturn;
  }

  private visitCall(call: Instruction, fn: BinaryFunction): void {
    const { form, reference, next } = call;
    if (this.isPushOfAddress(call)) {
      if (reference !== next) this.dataStarts.add(next);
      return this.addJumps(call, [reference!]);
    }
    const isDirectCall = form.control === 'call';
    if (isDirectCall && this.isOwn(reference!)) this.enter(reference!);
    const site = rangeAt(this.callSites, next - 1);
    if (site) this.addJumps(call, [site.pad]);
    if (isDirectCall && NEVER_RETURNS.test(this.names.externalAt(reference!) ?? '')) return;
    if (this.dataStarts.has(next)) return;
    // A call that ends its function does not come back, unless it is to run into the next.
    const following = this.functions.at(next);
    if (following === fn || !fn.isSized || (following?.isCode && isDirectCall && this.isOwn(reference!)))
      this.continueAfter(call);
  }

  /** Whether every path from `start` decodes well, to an end or to a jump into known code. */
  looksLikeCode(start: number, mayRunIntoKnownCode: boolean = true): boolean {
    const { code } = this;
    const seen = new Set([start]);
    for (const address of seen) {
      if (code.isReached(address)) continue;
      if (seen.size > LONGEST_TRIAL) break;
      if (!this.isOwn(address) || this.dataStarts.has(address) || code.covering(address)) return false;
      const { form, reference, next } = code.at(address);
      if (form.isOutlandish || code.image.numberAt(address, 2, false) === 0) return false;
      if (isDirect(form) && !code.image.isCode(reference!) && !code.image.externals.has(reference!)) return false;
      if ((form.control === 'jump' || form.control === 'branch') && this.isOwn(reference!)) seen.add(reference!);
      if (form.control !== 'next' && form.control !== 'branch') continue;
      if (!mayRunIntoKnownCode && code.isReached(next)) return false;
      seen.add(next);
    }
    return true;
  }
}
