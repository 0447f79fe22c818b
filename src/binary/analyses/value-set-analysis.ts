// Value-set analysis.
//
// Question: what may the target of this indirect jump, indirect call or `ret` be?
//
//   leaq   table(%rip), %rcx
//   movslq (%rcx,%rdi,4), %rax
//   addq   %rcx, %rax
//   jmpq   *%rax                      `table`, plus a signed 4-byte entry of `table`
//
// Guarantee: the answer covers every path through the graph that it is given, as long as the value stays in general
// registers. Memory is followed only through the top of the stack, and from a store to a load with the same operand in
// one function. Any other load is an entry of some table. So the answer explains a jump, but never bounds it: every
// indirect jump still gets an edge to every address-taken label of its function.
//
// It is a sparse analysis over the lattice in value-sets.ts. Each register at each instruction is one node, whatever the
// number of branches that ask about it, so the work is linear in the code.
import type { BinaryContext } from '../cfg/context.js';
import { SparseGraph, type ValueNode } from '../dataflow/sparse.js';
import { isAdditive, isCall, isMove, writes, type Form } from '../decode/form.js';
import { Gpr, GPR_COUNT } from '../decode/registers.js';
import { addressTakenBy, type Instruction } from '../module/instruction.js';
import { matchingPushAcrossCall, topOfStackWriter } from './idioms.js';
import { StoreIndex } from './store-index.js';
import {
  afterArithmetic,
  exactly,
  May,
  signExtended,
  sum,
  termsOf,
  union,
  UNKNOWN,
  VALUE_SETS,
  valueSet,
  type Term,
  type ValueSet,
} from './value-sets.js';

/** The graph has no indirect edges yet while code is being discovered. This says what is known of them so far. */
export interface KnownEntries {
  /** Whether control can arrive here with anything in the registers. */
  isEntry(instruction: Instruction): boolean;
  /** The indirect jumps that may lead here. Labels that have the same jumps share the list. */
  jumpsTo(instruction: Instruction): readonly Instruction[] | undefined;
}

type Node = ValueNode<ValueSet>;

const RETURN_ADDRESS = valueSet(May.popped);
const UNKNOWN_FROM_STACK = valueSet(May.fromStack | May.unknown);

/** Whether its result is one of its inputs, perhaps widened. */
function isCopy(form: Form): boolean {
  const { operation } = form;
  return isMove(form) || operation === 'exchange' || operation === 'zero-extend' || operation === 'widen-accumulator';
}

const isOnlyAddresses = (values: ValueSet): boolean =>
  values.may === 0 && termsOf(values).every(({ kind }) => kind === 'address');

export class ValueSetAnalysis {
  private readonly graph = new SparseGraph(VALUE_SETS);
  private readonly stores: StoreIndex;
  // These make sure that each value has one node.
  private readonly registersBefore = new Map<number, Node>();
  private readonly results = new Map<Instruction, Node>();
  private readonly registersAtDispatch = new Map<readonly Instruction[], Node[]>();
  private readonly storedValues = new Map<readonly Instruction[], Node>();

  constructor(
    private readonly context: BinaryContext,
    private readonly entries: KnownEntries,
  ) {
    this.stores = new StoreIndex(context);
  }

  /** `branch` is an indirect jump, an indirect call or a `ret`. */
  targetOf(branch: Instruction): ValueSet {
    return this.graph.solve(branch.form.control === 'return' ? this.topOfStack(branch) : this.sourceOperand(branch));
  }

  /** The register's value before the instruction: a phi over every edge that leads there. */
  private registerBefore(instruction: Instruction, register: number): Node {
    const key = GPR_COUNT * instruction.id + register;
    if (!this.registersBefore.has(key)) {
      const phi = this.graph.lazyPhi(() => this.incomingValues(instruction, register));
      this.registersBefore.set(key, phi);
    }
    return this.registersBefore.get(key)!;
  }

  /** The values with which the register may arrive at the instruction. */
  private incomingValues(instruction: Instruction, register: number): Node[] {
    const predecessors = this.context.cfg.directPredecessors(instruction);
    const values = predecessors.map((previous) => this.registerAfter(previous, register));
    const jumps = this.entries.jumpsTo(instruction);
    if (jumps) values.push(this.registerAtDispatch(jumps, register));
    if (values.length === 0 || this.entries.isEntry(instruction)) values.push(this.graph.constant(UNKNOWN));
    return values;
  }

  /** The register's value at any of a function's indirect jumps. All the function's labels share this node. */
  private registerAtDispatch(jumps: readonly Instruction[], register: number): Node {
    if (!this.registersAtDispatch.has(jumps)) this.registersAtDispatch.set(jumps, []);
    const byRegister = this.registersAtDispatch.get(jumps)!;
    byRegister[register] ??= this.graph.lazyPhi(() => jumps.map((jump) => this.registerBefore(jump, register)));
    return byRegister[register];
  }

  /** The register's value after the instruction: its result if it writes the register, and otherwise the old value. */
  private registerAfter(instruction: Instruction, register: number): Node {
    const { graph } = this;
    if (!writes(instruction.form, register)) return this.registerBefore(instruction, register);
    // Each leaf of `enclu` keeps a register or replaces it. None computes with it.
    if (instruction.form.operation === 'enclu')
      return graph.phi([this.registerBefore(instruction, register), graph.constant(UNKNOWN)]);
    if (!this.results.has(instruction)) this.results.set(instruction, this.resultOf(instruction));
    const result = this.results.get(instruction)!;
    // A fault leaves the register as it was.
    const mayFault = this.context.cfg.target(instruction, 'fault') !== undefined;
    return mayFault ? graph.phi([result, this.registerBefore(instruction, register)]) : result;
  }

  /** The transfer function: the value that an instruction writes. If it writes several registers, it covers them all. */
  private resultOf(writer: Instruction): Node {
    const { graph } = this;
    const { form } = writer;
    if (isCall(form)) return graph.constant(UNKNOWN);
    if (this.context.references.gotSetup.has(writer)) return graph.constant(valueSet(May.got));
    if (form.operation === 'pop') return this.topOfStack(writer);
    const inputs = this.inputsOf(writer);
    if (inputs.length === 0) return graph.constant(this.writesZero(writer) ? valueSet(May.zero) : UNKNOWN);
    if (form.operation === 'sign-extend') return graph.computed([graph.phi(inputs)], signExtended);
    // A `lea` of one input, such as `lea table(%rip), %rax`, only copies it. A phi stands for any of its inputs.
    if (isCopy(form) || (this.isPlainSum(writer) && inputs.length === 1)) return graph.phi(inputs);
    const isSum = form.operation === 'add' || this.isPlainSum(writer);
    if (inputs.length === 2 && (isSum || form.operation === 'subtract'))
      return graph.computed(inputs, (a, b) => sum(a, b, isSum ? 1 : -1));
    return graph.computed([graph.phi(inputs)], afterArithmetic);
  }

  /** Whether it is a `lea` that only adds its inputs, with no scale and no number: `lea (%rax,%rcx), %rdx`. */
  private isPlainSum(instruction: Instruction): boolean {
    const { operation, memory } = instruction.form;
    if (operation !== 'load-address') return false;
    const { base, index, scale } = memory!;
    const isScaled = scale !== 1 || (base === index && base !== Gpr.none);
    const addsNumber = instruction.reference === undefined && this.context.code.displacementOf(instruction) !== 0;
    return !isScaled && !addsNumber;
  }

  /**
   * Whether an instruction with no inputs writes 0. That is tracked since it is surely no code: a link leaves it as the
   * address of a weak symbol that is absent. Any other number might be an address.
   */
  private writesZero(writer: Instruction): boolean {
    const { code } = this.context;
    const { operation } = writer.form;
    if (operation === 'xor') return true;
    return operation === 'move' && code.hasFinalImmediate(writer) && code.immediateOf(writer) === 0;
  }

  /** The values that an instruction computes from: its registers, destination first, then an address, then memory. */
  private inputsOf(writer: Instruction): Node[] {
    const { inputs, operands, effect } = writer.form;
    const [destination] = operands;
    const registers = inputs.toSorted((a, b) => Number(b === destination) - Number(a === destination));
    const values = registers.map((register) => this.registerBefore(writer, register));
    const address = addressTakenBy(writer);
    if (address !== undefined) values.push(this.graph.constant(exactly(address)));
    if (effect.transfers.some(({ loaded }) => loaded)) values.push(this.loadedValue(writer));
    return values;
  }

  /** The only operand of a branch or a push, or the source of a store: an address, a register or memory. */
  private sourceOperand(instruction: Instruction): Node {
    const { form, constant } = instruction;
    if (constant !== undefined) return this.graph.constant(exactly(constant));
    // At most one operand is a register here, and `Gpr.none` is below them all.
    const register = Math.max(...form.operands);
    if (register !== Gpr.none) return this.registerBefore(instruction, register);
    const isMemorySource = form.memory !== undefined && form.operation !== 'move';
    return isMemorySource ? this.loadedValue(instruction) : this.graph.constant(UNKNOWN);
  }

  /** The word that a `ret` or a `pop` takes off the stack. Unless this code wrote it, it is taken for a return address. */
  private topOfStack(reader: Instruction): Node {
    const { graph, context } = this;
    const writer = topOfStackWriter(context, reader);
    if (!writer) {
      const argument = reader.form.operation === 'pop' ? matchingPushAcrossCall(context.cfg, reader) : undefined;
      // The callee may have changed its argument.
      if (argument) return graph.phi([this.sourceOperand(argument), graph.constant(UNKNOWN_FROM_STACK)]);
      return graph.constant(RETURN_ADDRESS);
    }
    const { operation } = writer.form;
    if (isCall(writer.form)) return graph.constant(exactly(writer.next));
    if (operation === 'push' || operation === 'move' || operation === 'exchange') return this.sourceOperand(writer);
    // `addq $5, (%rsp)` moves the return address.
    return graph.constant(isAdditive(writer.form) ? afterArithmetic(RETURN_ADDRESS) : UNKNOWN_FROM_STACK);
  }

  /** What a load may give: an entry of some table, or a value that its function stores through the same operand. */
  private loadedValue(load: Instruction): Node {
    const spilled = load.form.memory?.size === 8 ? this.spilledValue(load) : undefined;
    return spilled ? this.graph.phi([this.tableEntry(load), spilled]) : this.tableEntry(load);
  }

  /** The load as an entry of each table that its address may be in. */
  private tableEntry(load: Instruction): Node {
    const { graph } = this;
    const { operation, memory } = load.form;
    if (!memory) return graph.constant(UNKNOWN);
    // Unoptimised code loads 4 bytes with a plain `mov`, and extends their sign afterwards.
    const signed = operation !== 'zero-extend';
    const entryOf = (table: number | undefined): Term => ({ kind: 'table-entry', table, size: memory.size, signed });
    if (load.reference !== undefined) return graph.constant(valueSet(0, [entryOf(load.reference)]));
    if (memory.base === Gpr.sp) return graph.constant(valueSet(May.fromStack, [entryOf(undefined)]));

    // Without a scale, either register may hold the table's address.
    const registers = memory.scale === 1 ? [memory.base, memory.index] : [memory.base];
    const bases = registers.filter((each) => each !== Gpr.none).map((each) => this.registerBefore(load, each));
    const displacement = this.context.code.displacementOf(load);
    return graph.computed(bases, (...values) => {
      const entries = values
        .flatMap(termsOf)
        .flatMap((term) => (term.kind === 'table-entry' ? [] : [entryOf(term.address + displacement)]));
      // Unless one of the registers surely holds a known address, the load may also be from an unknown table.
      return valueSet(0, values.some(isOnlyAddresses) ? entries : [...entries, entryOf(undefined)]);
    });
  }

  /** What `mov` stores, or what `add` adds to memory. */
  private storedOperand(store: Instruction): Node {
    const isPlainNumber = store.form.operands[1] === Gpr.none && store.constant === undefined;
    return isPlainNumber ? this.graph.constant(UNKNOWN) : this.sourceOperand(store);
  }

  /** Whether the term may be a branch's target: it comes from an address of code, or from a compiler's jump table. */
  private mayPointToCode(term: Term): boolean {
    if (term.kind === 'table-entry') return false;
    return this.context.image.isCode(term.address) || (term.kind === 'base-plus-entry' && term.table === term.address);
  }

  /**
   * What a load may read back from a variable in memory: the addresses of code that its function stores through the
   * same operand, anywhere and in any order. Returns undefined if there is no such store.
   *
   *   movq %rax, -8(%rbp)
   *   addq $16, -8(%rbp)
   *   jmpq *-8(%rbp)            what %rax held, or something derived from that
   */
  private spilledValue(load: Instruction): Node | undefined {
    const stores = this.stores.storesTo(load);
    if (!stores) return undefined;
    // Loads with the same operand get the same list of stores, and so share one node.
    if (this.storedValues.has(stores)) return this.storedValues.get(stores);

    // Only `mov` and `add` are taken to bring an address in. The others, such as `sub`, just change what is there.
    const movesAndAdds = stores.filter(({ form }) => form.operation === 'move' || form.operation === 'add');
    const stored = this.graph.lazyPhi(() => movesAndAdds.map((store) => this.storedOperand(store)));
    const isModified = stores.some(({ form }) => form.operation !== 'move');
    // A variable that is modified in place may start out with an address that the linker put there.
    const initial = isModified ? this.context.image.relocations.get(load.reference ?? -1)?.target : undefined;
    const node = this.graph.computed([stored], (values) => {
      const terms = termsOf(initial === undefined ? values : union(values, exactly(initial)));
      // `tableEntry` stands for any other value that the load may give.
      const codeTerms = terms.filter((term) => this.mayPointToCode(term));
      const asStored = valueSet(0, codeTerms);
      return isModified && codeTerms.length > 0 ? union(asStored, afterArithmetic(asStored)) : asStored;
    });
    this.storedValues.set(stores, node);
    return node;
  }
}
