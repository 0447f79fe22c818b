// Which hand-written branches may be computed jumps that the value-set analysis cannot see? It loses sight of an
// address in the code that passes through the GOT, a pointer in data, the stack, a vector register or a thunk:
//
//     movq slots@GOTPCREL(%rip), %rax
//     addq %rdi, %rax
//     jmpq *%rax
//
// Such a branch has no known base to look its offset up from, so it is refused. The search is a heuristic: it reports a
// branch that a sum is seen to reach, and any whose target is computed in a file that lets an address out of sight.
import {
  GOTPCREL_TYPES,
  R_X86_64_32,
  R_X86_64_32S,
  R_X86_64_64,
  R_X86_64_GOTOFF64,
  refersToGotSlot,
} from '../../elf/relocation-types.js';
import { May, termsOf } from '../../binary/analyses/value-sets.js';
import { isCall, isIndirect, writes, type Form } from '../../binary/decode/form.js';
import { Gpr } from '../../binary/decode/registers.js';
import { externalTarget, isThunk, thunkRegister } from '../../binary/lvi/calls.js';
import { isPcRelative } from '../../binary/module/code-pointers.js';
import type { Instruction } from '../../binary/module/instruction.js';
import { isMetadata } from '../../binary/module/sections.js';
import { formOf, lastWriter, type Program } from '../../binary/program.js';
import type { Resolution } from '../../binary/recovery/resolution.js';
import { AddressFlow, codeBasesOf, type Flow, type Content } from './address-flow.js';
import type { Unit } from '../unit/unit.js';

/** The ways in which addresses of hand-written code go out of sight anywhere in the file. */
interface Lost {
  /** The linker stores one, in data or in the GOT. */
  readonly pointer: boolean;
  /** The code puts one, or a sum of one, somewhere other than a general register. */
  address: boolean;
  sum: boolean;
}

export interface LostBranches {
  readonly branches: readonly Instruction[];
  /** The addresses that they may count from. */
  readonly bases: readonly number[];
}

const WHOLE_POINTERS: ReadonlySet<number> = new Set([R_X86_64_64, R_X86_64_32, R_X86_64_32S]);

/**
 * Whether the instruction may move the register's value out of the general registers: `pushq %rax`, `movq %rax, %xmm0`.
 */
function losesSightOf(form: Form, register: number): boolean {
  const { mnemonic, operation, operands } = form;
  if (operation === 'push') return operands[0] === register;
  // A callee in the file may keep the registers that are taken for its results.
  if (isCall(form)) return form.control === 'call' && writes(form, register);
  if (operation === 'exchange' && form.memory) return operands.includes(register);
  const isSource = operands[1] === register || form.inputs.includes(register);
  return isSource && operands[0] === Gpr.none && !/^(?:cmp|test|bt)$/.test(mnemonic);
}

/**
 * Whether a branch's target could be a lost address plus a number: it is computed from something that may be such an
 * address, or it comes from an unknown place while a finished sum is out of sight.
 */
function isAtRisk(lost: Lost, { values, tables }: Resolution): boolean {
  const may = (bits: number): boolean => (values.may & bits) !== 0;
  const isUnseen =
    tables.length === 0 && (values.may !== 0 || termsOf(values).some(({ kind }) => kind === 'table-entry'));
  return (
    (lost.pointer && may(May.computedFromLoad | May.unknownBase)) ||
    ((lost.address || lost.sum) && may(May.computed | May.unknownBase)) ||
    (lost.sum && isUnseen)
  );
}

/**
 * Whether the branch's target is an entry of a table plus that table's own address, which is then one of data:
 *
 *     movslq (%rdx,%rax,4), %rax      or      addq (%rax), %rax
 *     addq %rdx, %rax                         jmpq *%rax
 *     jmpq *%rax
 */
function addsOwnTable(program: Program, branch: Instruction): boolean {
  const [target] = branch.form.operands;
  const sum = target === Gpr.none ? undefined : lastWriter(program, branch, [target]);
  if (sum?.form.operation !== 'add') return false;
  if (sum.form.operands[1] === Gpr.none) return sum.form.memory?.base === target;
  const { mnemonic, memory, operands } = lastWriter(program, sum, sum.form.operands)?.form ?? {};
  const table = sum.form.operands.find((register) => register !== operands?.[0]);
  return /^mov(?:sxd)?$/.test(mnemonic ?? '') && memory !== undefined && memory.base === table;
}

class Search {
  /** The addresses in hand-written code that the file takes or stores. */
  readonly bases = new Set<number>();
  /** The sections of data that hold an address in the code, or a distance to one. */
  private readonly tables = new Map<unknown, Content>();
  private readonly lost: Lost;

  /** Goes through the relocations for the addresses, and the distances to them, that the linker stores. */
  constructor(private readonly unit: Unit) {
    const { image, cfg } = unit.program;
    let pointer = false;
    for (const [place, { type, target, symbol }] of image.relocations) {
      const region = image.regionAt(place);
      const user = cfg.covering(place);
      if (!region || isMetadata(region)) continue;
      // A branch straight through the GOT adds nothing to the address.
      const isStored = user
        ? refersToGotSlot(type) && !isIndirect(user.form)
        : WHOLE_POINTERS.has(type) || refersToGotSlot(type);
      // As in `.long label - .`, in data.
      const isFromHere = !user && isPcRelative(type) && image.regionOfSection.get(symbol!.section ?? -1)?.executable;
      const isPointer = isStored && this.isMovable(target);
      if (isPointer || (isFromHere && this.isMovable(target))) this.bases.add(target);
      if (!user && isPointer) this.tables.set(region, 'addresses');
      if (isFromHere && !this.tables.has(region)) this.tables.set(region, 'distances');
      pointer ||= isPointer && this.mayBeBase(target);
    }
    this.lost = { pointer, address: false, sum: false };
  }

  /** Whether the address is that of a hand-written instruction, whose distance from others something may count on. */
  private isMovable(address: number | undefined): boolean {
    const { cfg, code } = this.unit.program;
    return address !== undefined && cfg.has(address) && this.unit.isHandWritten(code.at(address));
  }

  /**
   * Whether any computed branch is in doubt once this is out of sight. A compiler's code is full of function pointers
   * and of scrambled ones, and a lifted object does not say which code is a compiler's.
   */
  private mayBeBase(address: number): boolean {
    const { source, program } = this.unit;
    return !source.options.isLifted || program.functions.at(address)!.ranges[0].start !== address;
  }

  /**
   * What the instruction puts in its result, if that has to do with the code, and the address where that is known:
   *
   *     leaq label(%rip), %rax      # ['address', label], and so too through the GOT.
   *     leaq table(%rip), %rax      # ['addresses'] or ['distances'], by what the table's section holds.
   *     movq pointer(%rip), %rax    # ['address', label], if `pointer` is `.quad label`.
   */
  private takenBy({ form, address, reference, constant }: Instruction): [Content, number?] | undefined {
    const { image } = this.unit.program;
    const own = form.displacement && image.relocations.get(address + form.displacement.offset);
    const operand = own && GOTPCREL_TYPES.has(own.type) ? own.target : constant;
    const taken = form.operation === 'load-address' ? reference : operand;
    const isFromGot = image.relocations.get(address + (form.immediate?.offset ?? NaN))?.type === R_X86_64_GOTOFF64;
    if (this.isMovable(taken)) return [isFromGot ? 'distance' : 'address', taken];
    if (taken !== undefined)
      return this.tables.has(image.regionAt(taken)) ? [this.tables.get(image.regionAt(taken))!] : undefined;
    if (reference === undefined || !form.memory?.size || !this.tables.has(image.regionAt(reference))) return undefined;
    const stored = image.relocations.get(reference);
    if (isPcRelative(stored?.type)) return ['distance'];
    return this.isMovable(stored?.target) ? ['address', stored!.target] : undefined;
  }

  /** Whether it is a hand-written indirect branch, or a branch to a thunk, that is no plain return or table jump. */
  private mayBeComputed(at: Instruction): boolean {
    if (at.form.control === 'next' || !this.unit.isHandWritten(at)) return false;
    const { program } = this.unit;
    const values = program.resolutions.get(at)?.values;
    if (!values) return isThunk(externalTarget(program, at));
    return (at.form.control !== 'return' || values.may !== May.popped) && !addsOwnTable(program, at);
  }

  /** Whether the fact is that a sum is the target of a branch, and that branch is not known to be a computed jump. */
  private branchesToSum(flows: AddressFlow, { at, location, content }: Flow): boolean {
    const { program } = this.unit;
    if (content !== 'sum' || at.form.control === 'next') return false;
    const resolution = program.resolutions.get(at);
    if (!resolution) return location === thunkRegister(program, at);
    // The label that a table of distances counts from is meant to be added to.
    const isSeen = resolution.dependsOnLayout || codeBasesOf(program, at).length > 0;
    return !isSeen && flows.reads(at, location);
  }

  /**
   * Finds where addresses are taken, follows them to see which are lost and which reach a branch, and lists the
   * suspects.
   */
  run(): Instruction[] {
    const { unit, lost } = this;
    const { routines, resolutions, image, references } = unit.program;
    const code = [...routines.values()].flatMap((routine) => routine.code);
    if (!code.some((at) => this.mayBeComputed(at))) return [];
    const flows = new AddressFlow(unit.program);
    // These surely take a possible base. The others may load any field of a table, and count only where they are seen
    // to reach a branch.
    const sure: [Instruction, Content][] = [];
    const others: [Instruction, Content][] = [];
    for (const at of code) {
      const [content, address] = (at.form.control === 'next' && !references.gotSetup.has(at) && this.takenBy(at)) || [];
      const isSure = address !== undefined && this.mayBeBase(address);
      if (address !== undefined) this.bases.add(address);
      if (isSure && at.form.operands[0] === Gpr.none) lost.address = true;
      const isPlain = at.form.operation === 'load-address' && at.form.inputs.length === 0;
      if (content && unit.isHandWritten(at))
        (isSure ? sure : others).push([at, isPlain ? content : flows.after(at, content)]);
    }
    const branches = new Set<Instruction>();
    for (const sources of [sure, others]) {
      for (const flow of flows.from(sources)) {
        const { at, location, content } = flow;
        if (sources === sure && typeof location === 'number' && losesSightOf(formOf(unit.program, at), location))
          lost[content === 'sum' ? content : 'address'] = true;
        if (this.branchesToSum(flows, flow)) branches.add(at);
      }
    }
    for (const [branch, resolution] of resolutions) {
      const isImport = branch.form.memory !== undefined && image.externals.has(branch.reference ?? -1);
      if (isIndirect(branch.form) && !resolution.dependsOnLayout && !isImport && isAtRisk(lost, resolution))
        branches.add(branch);
    }
    return [...branches].filter((branch) => this.mayBeComputed(branch));
  }
}

/** The branches to refuse. There are none in a file that a compiler wrote all of. */
export function branchesToLostAddresses(unit: Unit): LostBranches {
  if (!unit.source.statements.some(({ isHandWritten }) => isHandWritten)) return { branches: [], bases: [] };
  const search = new Search(unit);
  return { branches: search.run(), bases: [...search.bases] };
}
