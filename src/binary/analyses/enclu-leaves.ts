// Constant propagation for SGX's `enclu`, which is many instructions in one: %eax selects the leaf.
//
// Question: is %eax the same constant on every path to this `enclu`?
//
//   movl $4, %ecx
//   movl %ecx, %eax
//   enclu                             leaf 4, EEXIT, which uses only %rbx as an address
//
// Guarantee: a leaf is given only if every path to the `enclu` is in the graph, and each sets that constant through
// plain copies alone. Any other `enclu` keeps the decoder's effect, which covers every leaf.
//
// It has two steps, each of which serves every `enclu` at once. A backward analysis finds, at each instruction, the
// registers whose values may become a leaf. A sparse forward one then carries constants along the copies between those.
import { getOrAdd } from '../../support/maps.js';
import { makeEffect, merging, type Effect, type GadgetModel } from '../../x86/effect.js';
import type { BinaryContext } from '../cfg/context.js';
import { backward } from '../dataflow/directions.js';
import { REGISTER_SETS, type Lattice } from '../dataflow/lattices.js';
import { Solver } from '../dataflow/solver.js';
import { isUnknown, withEffect, writes, type Form } from '../decode/form.js';
import { CARRY, generalLanes, OTHER_FLAGS } from '../decode/lanes.js';
import {
  ALL_REGISTERS,
  Gpr,
  GPR_COUNT,
  NO_REGISTERS,
  registerBit,
  registersIn,
  type RegisterSet,
} from '../decode/registers.js';
import type { BinaryFunction } from '../module/functions.js';
import type { Instruction } from '../module/instruction.js';
import { apparentPointerTargets } from './apparent-pointers.js';

interface Leaf {
  /** The registers that it uses as addresses. */
  readonly addresses: readonly number[];
  /** Whether it leaves in %rax and the flags a status that depends on what it read. */
  readonly givesStatus?: boolean;
  readonly leavesEnclave?: boolean;
}

/** From "SGX Instruction References" in volume 3D of Intel's manual. */
const LEAVES = new Map<Value, Leaf>([
  [0, { addresses: [Gpr.bx, Gpr.cx, Gpr.dx] }], // EREPORT
  [1, { addresses: [Gpr.bx, Gpr.cx], givesStatus: true }], // EGETKEY
  [4, { addresses: [Gpr.bx], leavesEnclave: true }], // EEXIT
  [5, { addresses: [Gpr.bx, Gpr.cx], givesStatus: true }], // EACCEPT
  [6, { addresses: [Gpr.bx, Gpr.cx] }], // EMODPE
  [7, { addresses: [Gpr.bx, Gpr.cx, Gpr.dx], givesStatus: true }], // EACCEPTCOPY
  [9, { addresses: [] }], // EDECCSSA
]);

const STATUS = [...generalLanes(Gpr.ax), CARRY, OTHER_FLAGS];

function effectOf({ addresses, givesStatus, leavesEnclave = false }: Leaf, model: GadgetModel): Effect {
  const transfers = givesStatus ? merging({ from: [], to: STATUS, loaded: true }) : [];
  // EEXIT does not fall through, unless it faults and a handler resumes after it. That handler's return is a fence, so
  // EEXIT keeps its edge and counts as a fence itself.
  return makeEffect([{ kind: 'address', units: addresses.flatMap(generalLanes) }], transfers, leavesEnclave, model);
}

/**
 * Whether it is proved to be EEXIT, which is the only leaf whose effect is a fence. The form must come from `formOf` in
 * program.ts, since an instruction's own form covers every leaf.
 */
export function leavesEnclave({ operation, effect }: Form): boolean {
  return operation === 'enclu' && effect.fence;
}

/** What recovery knows of control flow that the graph has no edges for. */
export interface HiddenFlow {
  /** The instructions that a table names, which may therefore be patched or resumed. */
  readonly pinned: ReadonlySet<number>;
  /** The functions in which a computed branch may land on any instruction. */
  readonly computedTargets: ReadonlySet<BinaryFunction | undefined>;
}

/** Where a register's value comes from, one instruction back. */
type Source = { readonly constant: number } | { readonly register: number };

/** What a register holds: nothing so far, the same constant on every path, or anything else. */
type Value = undefined | number | 'varies';

const VALUES: Lattice<Value> = {
  bottom: undefined,
  join(old, added) {
    if (old === undefined) return added;
    return added === undefined || added === old ? old : 'varies';
  },
};

/** A number that stands for a register just before an instruction. */
type Location = number;

function locationOf(instruction: Instruction, register: number): Location {
  return GPR_COUNT * instruction.id + register;
}

class LeafAnalysis {
  /** Landing pads, and what data seems to point to. */
  private readonly otherEntries: ReadonlySet<number>;

  constructor(
    private readonly context: BinaryContext,
    private readonly hidden: HiddenFlow,
  ) {
    this.otherEntries = new Set([...context.callSites.map(({ pad }) => pad), ...apparentPointerTargets(context)]);
  }

  /** Whether control arrives at the instruction by its direct edges and in no other way. */
  private hasOnlyDirectPredecessors(instruction: Instruction): boolean {
    const { cfg, functions } = this.context;
    const { address } = instruction;
    if (cfg.isEntered(instruction) || this.otherEntries.has(address) || this.hidden.pinned.has(address)) return false;
    return !this.hidden.computedTargets.has(functions.at(address)) && cfg.directPredecessors(instruction).length > 0;
  }

  /** Whether its effect is all that happens to the registers: no callee, kernel, fault handler or patch has a say. */
  private isPlain(instruction: Instruction): boolean {
    const { form, address } = instruction;
    const staysInFunction = form.control === 'next' || form.control === 'jump' || form.control === 'branch';
    const mayBeDiverted =
      this.context.cfg.target(instruction, 'fault') !== undefined || this.hidden.pinned.has(address);
    return staysInFunction && !mayBeDiverted && !isUnknown(form) && form.read !== ALL_REGISTERS;
  }

  /** Where the low 32 bits of the register come from when the instruction has run. Undefined if that is not simple. */
  private sourceOf(instruction: Instruction, register: number): Source | undefined {
    const { code } = this.context;
    const { form } = instruction;
    if (!this.isPlain(instruction)) return undefined;
    if (!writes(form, register)) return { register };
    if (form.overwritten !== registerBit(register) || form.memory) return undefined;
    const [, source] = form.operands;
    if (form.operation === 'xor' || form.operation === 'subtract')
      return source === register ? { constant: 0 } : undefined;
    if (form.operation !== 'move') return undefined;
    if (!form.immediate) return source === Gpr.none || source === Gpr.sp ? undefined : { register: source };
    const isKnownNumber = form.immediate.size === 4 && code.hasFinalImmediate(instruction);
    return isKnownNumber ? { constant: code.immediateOf(instruction) } : undefined;
  }

  /** The transfer function: the registers before the instruction that are copied into `after`. */
  private copiedInto(instruction: Instruction, after: RegisterSet): RegisterSet {
    const sources = registersIn(after).map((register) => this.sourceOf(instruction, register));
    return sources.reduce(
      (before, source) => (source && 'register' in source ? before | registerBit(source.register) : before),
      NO_REGISTERS,
    );
  }

  /** Each register, with the instruction that it is before, whose value may be copied into the %eax of an `enclu`. */
  private *leafCarriers(enclus: readonly Instruction[]): Generator<{ instruction: Instruction; register: number }> {
    const { cfg } = this.context;
    const analysis = backward(cfg, REGISTER_SETS, (instruction, after) => this.copiedInto(instruction, after));
    const seeds = enclus.map((enclu) => [enclu, registerBit(Gpr.ax)] as const);
    for (const { node, state } of new Solver(analysis, seeds).run().reached())
      for (const register of registersIn(state)) yield { instruction: node, register };
  }

  /** Finds the value of %eax at each `enclu`, and of every register that is copied into it. */
  solve(enclus: readonly Instruction[]): Solver<Location, Value> {
    const copiedTo = new Map<Location, Location[]>();
    const values = new Solver<Location, Value>({
      lattice: VALUES,
      flowsTo: (location) => copiedTo.get(location) ?? [],
      transfer: (value) => value,
    });
    for (const { instruction, register } of this.leafCarriers(enclus)) {
      const location = locationOf(instruction, register);
      if (!this.hasOnlyDirectPredecessors(instruction)) values.add(location, 'varies');
      for (const previous of this.context.cfg.directPredecessors(instruction)) {
        const source = this.sourceOf(previous, register);
        if (!source) values.add(location, 'varies');
        else if ('constant' in source) values.add(location, source.constant);
        else getOrAdd(copiedTo, locationOf(previous, source.register), () => []).push(location);
      }
    }
    return values.run();
  }
}

/**
 * For each of these `enclu` instructions whose leaf is proved, a form with the effect of that leaf alone. The graph must
 * be complete, since one more edge could bring another leaf.
 */
export function findEncluForms(
  context: BinaryContext,
  enclus: readonly Instruction[],
  hidden: HiddenFlow,
): Map<Instruction, Form> {
  const values = new LeafAnalysis(context, hidden).solve(enclus);
  const forms = new Map<Instruction, Form>();
  for (const enclu of enclus) {
    const leaf = LEAVES.get(values.stateAt(locationOf(enclu, Gpr.ax)));
    if (leaf) forms.set(enclu, withEffect(enclu.form, effectOf(leaf, context.code.decoder.model)));
  }
  return forms;
}
