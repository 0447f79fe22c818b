// Where the targets of indirect branches come from, found by following registers backwards. Each register is asked
// about once at each instruction, whatever the number of branches, so the work is linear in the code.
import { solePredecessor, type Instruction } from '../module/disassembly.js';
import type { Module } from '../module/module.js';
import { isCall } from '../decode/forms.js';
import type { BinaryFunction } from '../module/functions.js';
import { Gpr } from '../decode/lanes.js';
import { inputsOf, writes } from './register-use.js';
import {
  changed,
  either,
  May,
  NOTHING,
  signExtended,
  sum,
  termsOf,
  UNKNOWN,
  valueOf,
  type Term,
  type Value,
} from './value-sets.js';
import { isPushOfAddress } from '../recovery/traversal.js';

/** How control can come to an instruction, other than from its predecessors. */
export interface Arrivals {
  /** Whether it can come with anything in the registers. */
  isOpen(instruction: Instruction): boolean;
  /** The indirect jumps that it can come from. Labels that have the same ones share the list. */
  jumpsTo(instruction: Instruction): readonly Instruction[] | undefined;
}

const OFFSETS = /^(?:add|sub|inc|dec|or|xadd)$/;
const COPIES = /^(?:mov|cmov\w+|movsxd?|movzx|cdqe|xchg)$/;

/** A value in terms of others. */
class Node {
  value = NOTHING;
  readonly users: Node[] = [];

  /** Without a rule, it may be any of its inputs. */
  constructor(readonly rule?: () => Value) {}
}

const addressValue = (address: number): Value => valueOf(0, [{ kind: 'address', address }]);

/**
 * Goes back from a `ret` or a `pop` to what put its value on the stack, or changed it there. Undefined if that was
 * before this stretch of code, as it is for a return address.
 */
export function topOfStackWriter(module: Module, reader: Instruction): Instruction | undefined {
  const { code } = module;
  for (let at = solePredecessor(reader); at; at = solePredecessor(at)) {
    const { mnemonic, operands, memory } = at.form;
    if (isCall(at.form)) return isPushOfAddress(module, at) ? at : undefined;
    const changesTop = code.usesTopOfStack(at) && operands[0] === Gpr.none && !code.rewritesReturnAddress(at);
    if (
      mnemonic === 'push' ||
      (changesTop && !/^(?:cmp|test)$/.test(mnemonic)) ||
      (mnemonic === 'xchg' && code.usesTopOfStack(at))
    )
      return at;
    if (mnemonic === 'pop' && memory) return at;
    if (mnemonic === 'pop' || mnemonic === 'popfq' || writes(at, Gpr.sp)) break;
  }
  return undefined;
}

/** gcc drops a call's arguments by popping them, and those are no return addresses. */
function pushAcrossCall(pop: Instruction): Instruction | undefined {
  let [depth, hasCall] = [0, false];
  for (let at = solePredecessor(pop); at && !writes(at, Gpr.sp); at = solePredecessor(at)) {
    const { mnemonic } = at.form;
    hasCall ||= isCall(at.form);
    if (mnemonic.startsWith('pop')) depth++;
    if (mnemonic.startsWith('push') && depth-- === 0) return hasCall && mnemonic === 'push' ? at : undefined;
  }
  return undefined;
}

export class ValueSetAnalysis {
  private readonly before = new Map<number, Node>();
  private readonly written = new Map<Instruction, Node>();
  private readonly dispatched = new Map<readonly Instruction[], Node[]>();
  /** The stores of each function, by their operand, and the values of each such list. */
  private readonly slots = new Map<BinaryFunction, Map<string, Instruction[]>>();
  private readonly stored = new Map<Instruction[], Node>();
  private readonly unexpanded: (() => void)[] = [];
  private readonly grown: Node[] = [];

  constructor(
    private readonly module: Module,
    private readonly arrivals: Arrivals,
  ) {}

  /** Of the target of an indirect jump or call, or of a `ret`. */
  ofTarget(branch: Instruction): Value {
    const node = branch.form.control === 'return' ? this.topOfStack(branch) : this.operand(branch);
    while (this.unexpanded.length > 0) this.unexpanded.pop()!();
    while (this.grown.length > 0) {
      const input = this.grown.pop()!;
      for (const user of input.users) this.grow(user, user.rule?.() ?? input.value);
    }
    return node.value;
  }

  private grow(node: Node, value: Value): void {
    const joined = either(node.value, value);
    if (joined !== node.value) this.grown.push(node);
    node.value = joined;
  }

  private link(node: Node, input: Node): void {
    input.users.push(node);
    this.grow(node, node.rule?.() ?? input.value);
  }

  private constant(value: Value): Node {
    const node = new Node();
    node.value = value;
    return node;
  }

  private anyOf(inputs: readonly Node[]): Node {
    const node = new Node();
    for (const input of inputs) this.link(node, input);
    return node;
  }

  private derived(inputs: readonly Node[], rule: (...values: Value[]) => Value): Node {
    const node = new Node(() => rule(...inputs.map(({ value }) => value)));
    for (const input of inputs) input.users.push(node);
    this.grow(node, node.rule!());
    return node;
  }

  /** A node whose inputs are found later, which keeps the stack shallow. */
  private later(inputs: () => readonly Node[]): Node {
    const node = new Node();
    this.unexpanded.push(() => inputs().forEach((input) => this.link(node, input)));
    return node;
  }

  private registerBefore(instruction: Instruction, register: number): Node {
    const key = 16 * instruction.address + register;
    const inputs = (): Node[] => {
      const jumps = this.arrivals.jumpsTo(instruction);
      const known = instruction.predecessors.map((previous) => this.registerAfter(previous, register));
      if (jumps) known.push(this.registerAfterAny(jumps, register));
      return known.length === 0 || this.arrivals.isOpen(instruction) ? [...known, this.constant(UNKNOWN)] : known;
    };
    return this.before.get(key) ?? this.before.set(key, this.later(inputs)).get(key)!;
  }

  private registerAfterAny(jumps: readonly Instruction[], register: number): Node {
    const nodes = this.dispatched.get(jumps) ?? this.dispatched.set(jumps, []).get(jumps)!;
    return (nodes[register] ??= this.later(() => jumps.map((jump) => this.registerBefore(jump, register))));
  }

  private registerAfter(instruction: Instruction, register: number): Node {
    if (!writes(instruction, register)) return this.registerBefore(instruction, register);
    // Each leaf keeps a register or replaces it. None computes with it.
    if (instruction.form.mnemonic === 'enclu')
      return this.anyOf([this.registerBefore(instruction, register), this.constant(UNKNOWN)]);
    if (!this.written.has(instruction)) this.written.set(instruction, this.result(instruction));
    const result = this.written.get(instruction)!;
    // A fault leaves the register as it was.
    return instruction.handler === undefined
      ? result
      : this.anyOf([result, this.registerBefore(instruction, register)]);
  }

  /** The only operand of a branch or a push, or the source of a store. */
  private operand(instruction: Instruction): Node {
    const { form, constant } = instruction;
    const register = Math.max(...form.operands);
    if (constant !== undefined) return this.constant(addressValue(constant));
    if (register !== Gpr.none) return this.registerBefore(instruction, register);
    return form.memory && form.mnemonic !== 'mov' ? this.load(instruction) : this.constant(UNKNOWN);
  }

  /** What a store puts in memory, or adds to it. */
  private source(store: Instruction): Node {
    const isNumber = store.form.operands[1] === Gpr.none && store.constant === undefined;
    return isNumber ? this.constant(UNKNOWN) : this.operand(store);
  }

  private topOfStack(reader: Instruction): Node {
    const writer = topOfStackWriter(this.module, reader);
    const argument = !writer && reader.form.mnemonic === 'pop' ? pushAcrossCall(reader) : undefined;
    if (argument) return this.anyOf([this.operand(argument), this.constant(valueOf(May.fromStack | May.unknown))]);
    if (!writer) return this.constant(valueOf(May.popped));
    if (isCall(writer.form)) return this.constant(addressValue(writer.next));
    if (writer.form.mnemonic === 'pop') return this.constant(valueOf(May.fromStack | May.unknown));
    if (/^(?:push|mov|xchg)$/.test(writer.form.mnemonic)) return this.operand(writer);
    const isOffset = /^(?:add|sub|inc|dec)$/.test(writer.form.mnemonic);
    return this.constant(isOffset ? changed(valueOf(May.popped)) : valueOf(May.fromStack | May.unknown));
  }

  private offsetsInPlace(instruction: Instruction): boolean {
    const { mnemonic, memory } = instruction.form;
    return OFFSETS.test(mnemonic) && !!memory && !this.module.code.rewritesReturnAddress(instruction);
  }

  /** What the function stores anywhere through the same operand, as far as that is a way into code. */
  private spilled(load: Instruction): Node | undefined {
    const { code, functions, image } = this.module;
    const fn = functions.at(load.address)!;
    if (!this.slots.has(fn)) {
      const stores = new Map<string, Instruction[]>();
      for (const each of fn.ranges.flatMap((range) => code.sweep(range))) {
        const { mnemonic, memory, operands } = each.form;
        const isStore = mnemonic === 'mov' ? memory?.size === 8 : this.offsetsInPlace(each);
        if (!each.reached || !isStore || operands[0] !== Gpr.none) continue;
        const slot = code.cellOf(each);
        (stores.get(slot) ?? stores.set(slot, []).get(slot)!).push(each);
      }
      this.slots.set(fn, stores);
    }
    const stores = this.slots.get(fn)!.get(code.cellOf(load));
    if (!stores || this.stored.has(stores)) return stores && this.stored.get(stores);
    const isOfCode = (term: Term): boolean =>
      term.kind !== 'entry' && (image.isCode(term.address) || (term.kind === 'sum' && term.table === term.address));
    const values = this.later(() =>
      stores.flatMap((store) => (/^(?:mov|add)$/.test(store.form.mnemonic) ? [this.source(store)] : [])),
    );
    const initial = image.relocations.get(load.reference ?? -1)?.target;
    const isChanged = stores.some((store) => this.offsetsInPlace(store));
    const rule = (value: Value): Value => {
      const terms = termsOf(isChanged && initial !== undefined ? either(value, addressValue(initial)) : value);
      const kept = valueOf(0, terms.filter(isOfCode));
      return isChanged && kept.terms.size > 0 ? either(kept, changed(kept)) : kept;
    };
    return this.stored.set(stores, this.derived([values], rule)).get(stores);
  }

  private load(load: Instruction): Node {
    const spilled = load.form.memory?.size === 8 ? this.spilled(load) : undefined;
    return spilled ? this.anyOf([this.lookup(load), spilled]) : this.lookup(load);
  }

  private lookup(load: Instruction): Node {
    const { mnemonic, memory } = load.form;
    if (!memory) return this.constant(UNKNOWN);
    // Unoptimised code loads a table's 4 bytes first, and extends their sign afterwards.
    const entry = (table?: number): Term => ({ kind: 'entry', table, size: memory.size, signed: mnemonic !== 'movzx' });
    if (load.reference !== undefined) return this.constant(valueOf(0, [entry(load.reference)]));
    if (memory.base === Gpr.sp) return this.constant(valueOf(May.fromStack, [entry()]));
    const registers = (memory.scale === 1 ? [memory.base, memory.index] : [memory.base]).filter(
      (each) => each !== Gpr.none,
    );
    const offset = this.module.code.fieldOf(load, 'displacement');
    const isOnlyAddresses = (value: Value): boolean =>
      value.may === 0 && termsOf(value).every(({ kind }) => kind === 'address');
    return this.derived(
      registers.map((register) => this.registerBefore(load, register)),
      (...values) => {
        const known = values
          .flatMap(termsOf)
          .flatMap((term) => (term.kind === 'entry' ? [] : [entry(term.address + offset)]));
        return valueOf(0, values.some(isOnlyAddresses) ? known : [...known, entry()]);
      },
    );
  }

  /** The values that an instruction computes from, its first operand first. */
  private inputs(writer: Instruction): Node[] {
    const { form, reference, constant } = writer;
    const address = form.mnemonic === 'lea' ? reference : constant;
    const registers = inputsOf(writer).toSorted(
      (a, b) => Number(b === form.operands[0]) - Number(a === form.operands[0]),
    );
    return [
      ...registers.map((register) => this.registerBefore(writer, register)),
      ...(address === undefined ? [] : [this.constant(addressValue(address))]),
      ...(form.effect.transfers.some(({ loaded }) => loaded) ? [this.load(writer)] : []),
    ];
  }

  /** Only 0 is surely no address: a link leaves it for a weak symbol that is absent. */
  private isZeroed(writer: Instruction): boolean {
    const { code, image } = this.module;
    const { mnemonic, immediate } = writer.form;
    if (mnemonic !== 'mov' || !immediate) return mnemonic === 'xor';
    return code.fieldOf(writer, 'immediate') === 0 && !image.relocations.has(writer.address + immediate.offset);
  }

  private result(writer: Instruction): Node {
    const { mnemonic, memory } = writer.form;
    if (isCall(writer.form)) return this.constant(UNKNOWN);
    if (this.module.references.gotHalves.has(writer)) return this.constant(valueOf(May.got));
    if (mnemonic === 'pop') return this.topOfStack(writer);
    const inputs = this.inputs(writer);
    if (inputs.length === 0) return this.constant(this.isZeroed(writer) ? valueOf(May.zero) : UNKNOWN);
    const isPlainLea =
      mnemonic === 'lea' &&
      memory!.scale === 1 &&
      !(memory!.base === memory!.index && memory!.base !== Gpr.none) &&
      (writer.reference !== undefined || this.module.code.fieldOf(writer, 'displacement') === 0);
    if (mnemonic.startsWith('movsx')) return this.derived([this.anyOf(inputs)], signExtended);
    if (COPIES.test(mnemonic) || (isPlainLea && inputs.length === 1)) return this.anyOf(inputs);
    if (inputs.length === 2 && (isPlainLea || mnemonic === 'add' || mnemonic === 'sub'))
      return this.derived(inputs, (a, b) => sum(a, b, mnemonic === 'sub' ? -1 : 1));
    return this.derived([this.anyOf(inputs)], changed);
  }
}
