// Where the target of an indirect branch comes from, found by following registers backwards.
import { solePredecessor, type Code, type Instruction } from './code.js';
import { isCall } from './forms.js';
import { generalNumber, Gpr } from './lanes.js';

/** A load from an array whose address may be known. */
export interface Lookup {
  readonly tables: readonly number[];
  readonly size: number;
  readonly signed: boolean;
}

export class Origins {
  /** Addresses that the value is, or is computed from. */
  readonly constants: number[] = [];
  readonly lookups: Lookup[] = [];
  /** Whether it comes off the stack as a return address does: by `pop`, or by a load. */
  popped = false;
  fromStack = false;
  /** Whether it may be an argument, a call's result or some other pointer. */
  unknown = false;
  /** Whether arithmetic lies on the way. */
  computed = false;
}

/** A search gives up after this many instructions, and calls the value unknown. */
const MAX_STEPS = 200_000;

/** How far back the store of a `ret`'s or a `pop`'s value is looked for. */
const STACK_LOOKBACK = 8;

const COPIES = /^(?:mov|cmov\w+|movsxd?|movzx|cdqe|xchg)$/;

function writes({ form }: Instruction, register: number): boolean {
  if (isCall(form)) return register === Gpr.ax || register === Gpr.dx;
  return form.effect.transfers.some(({ to }) => to.some((unit) => generalNumber(unit) === register));
}

function inputsOf({ form }: Instruction): number[] {
  const registers = form.effect.transfers.flatMap(({ from }) => from.map(generalNumber));
  return [...new Set(registers)].filter((register) => register !== Gpr.none);
}

class Search {
  readonly origins = new Origins();
  private readonly seen = new Set<number>();
  private readonly pending: [Instruction, number][] = [];

  /** Without `throughLoads`, a load is just unknown. */
  constructor(
    private readonly code: Code,
    private readonly throughLoads: boolean,
  ) {}

  /** Asks what `register` holds on entry to `instruction`. */
  ask(instruction: Instruction, register: number): void {
    if (register === Gpr.none) return;
    if (instruction.predecessors.length === 0) this.origins.unknown = true;
    for (const previous of instruction.predecessors) {
      const key = 16 * previous.address + register;
      if (this.seen.has(key)) continue;
      this.seen.add(key);
      this.pending.push([previous, register]);
    }
  }

  finish(): Origins {
    while (this.pending.length > 0 && this.seen.size < MAX_STEPS) {
      const [instruction, register] = this.pending.pop()!;
      if (writes(instruction, register)) this.askOfWriter(instruction);
      else this.ask(instruction, register);
    }
    this.origins.unknown ||= this.pending.length > 0;
    return this.origins;
  }

  /** Asks for the value of the only operand of a branch or a push, or the source of a store. */
  askOfOperand(instruction: Instruction): void {
    const { form, constant } = instruction;
    if (constant !== undefined) this.origins.constants.push(constant);
    else if (form.memory && form.mnemonic !== 'mov') this.askOfLoad(instruction);
    else if (Math.max(...form.operands) === Gpr.none) this.origins.unknown = true;
    else this.ask(instruction, Math.max(...form.operands));
  }

  /** Asks for the 8 bytes at `(%rsp)` on entry to `instruction`. */
  askOfStack(instruction: Instruction): void {
    const { code } = this;
    let at = solePredecessor(instruction);
    for (let count = 0; at && count < STACK_LOOKBACK && !isCall(at.form); count++, at = solePredecessor(at)) {
      const { mnemonic, operands } = at.form;
      const changesTop = code.usesTopOfStack(at) && operands[0] === Gpr.none && !code.rewritesReturnAddress(at);
      if (mnemonic === 'push' || (changesTop && mnemonic === 'mov')) return this.askOfOperand(at);
      if (changesTop && /^(?:add|sub|inc|dec)$/.test(mnemonic)) this.origins.computed = true;
      if (mnemonic === 'pop' || mnemonic === 'popfq' || writes(at, Gpr.sp)) break;
    }
    this.origins.popped = true;
  }

  private askOfLoad(load: Instruction): void {
    const { origins } = this;
    const { mnemonic, memory } = load.form;
    if (!memory || !this.throughLoads) return void (origins.unknown = true);
    const registers = [memory.base, memory.index].filter((register) => register !== Gpr.none && register !== Gpr.sp);
    const address = new Search(this.code, false);
    for (const register of memory.scale === 1 ? registers : [memory.base]) address.ask(load, register);
    const offset = this.code.fieldOf(load, 'displacement');
    const tables =
      load.reference === undefined ? address.finish().constants.map((base) => base + offset) : [load.reference];
    origins.fromStack ||= memory.base === Gpr.sp;
    // Unoptimised code loads a table's 4 bytes first, and extends their sign afterwards.
    origins.lookups.push({ tables, size: memory.size, signed: mnemonic !== 'movzx' });
  }

  private askOfWriter(writer: Instruction): void {
    const { origins } = this;
    const { form, reference, constant } = writer;
    const { mnemonic, memory } = form;
    if (isCall(form)) return void (origins.unknown = true);
    if (mnemonic === 'pop') return this.askOfStack(writer);
    const inputs = inputsOf(writer);
    const address = mnemonic === 'lea' ? reference : constant;
    if (address !== undefined) origins.constants.push(address);
    const isPlainAddress = mnemonic === 'lea' && memory!.base === Gpr.none && memory!.index === Gpr.none;
    origins.computed ||= !COPIES.test(mnemonic) && !isPlainAddress && inputs.length > 0;
    if (form.effect.transfers.some(({ loaded }) => loaded)) this.askOfLoad(writer);
    else if (inputs.length === 0 && address === undefined) origins.unknown = true;
    for (const register of inputs) this.ask(writer, register);
  }
}

/** Of the target of an indirect jump or call, or of a `ret`. */
export function originsOfTarget(code: Code, branch: Instruction): Origins {
  const search = new Search(code, true);
  if (branch.form.control === 'return') search.askOfStack(branch);
  else search.askOfOperand(branch);
  return search.finish();
}

/** How far the uses of an address are followed. */
const LOOKAHEAD = 400;

/** Whether the address that `instruction` puts in a register goes on to be accessed as memory. */
export function isAccessedAsMemory(code: Code, instruction: Instruction): boolean {
  const seen = new Set<number>();
  const pending: [address: number, register: number][] = [[instruction.next, instruction.form.operands[0]]];
  for (const [address, register] of pending) {
    const at = code.known(address);
    if (!at?.reached || register === Gpr.none || seen.has(16 * address + register) || seen.size > LOOKAHEAD) continue;
    seen.add(16 * address + register);
    const { memory, control, operands, effect } = at.form;
    const isAddress = effect.sinks.some(({ kind, units }) => kind === 'address' && units.includes(3 * register));
    if (isAddress || (memory && memory.size > 0 && (memory.base === register || memory.index === register)))
      return true;
    const successors = [...at.jumps, ...(at.runsOn ? [at.next] : []), ...(control === 'call' ? [at.reference!] : [])];
    const holders = [
      ...(inputsOf(at).includes(register) ? [operands[0]] : []),
      ...(writes(at, register) ? [] : [register]),
    ];
    for (const next of successors) for (const holder of holders) pending.push([next, holder]);
  }
  return false;
}
