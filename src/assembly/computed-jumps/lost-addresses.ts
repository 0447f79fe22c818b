// Branches that may count on the old layout by a way that the search for their targets cannot see: through the global
// offset table, a pointer in data, the stack, a vector register or a thunk. These are refused, since nothing can be
// looked up.
import {
  GOTPCREL_TYPES,
  R_X86_64_32,
  R_X86_64_32S,
  R_X86_64_64,
  R_X86_64_GOTOFF64,
  refersToGotSlot,
} from '../../elf/relocation-types.js';
import { lastWriter } from '../../binary/analyses/idioms.js';
import { May, termsOf } from '../../binary/analyses/value-sets.js';
import type { Cfg } from '../../binary/cfg/cfg.js';
import { isCall, isIndirect, writes, type Form } from '../../binary/decode/form.js';
import { Gpr } from '../../binary/decode/registers.js';
import { externalTarget, isThunk, thunkRegister } from '../../binary/lvi/calls.js';
import { isPcRelative } from '../../binary/module/code-pointers.js';
import type { Instruction } from '../../binary/module/instruction.js';
import { isMetadata } from '../../binary/module/sections.js';
import { formOf } from '../../binary/program.js';
import type { Resolution } from '../../binary/recovery/resolution.js';
import { AddressFlow, codeBasesOf, type Flow, type Held } from './address-flow.js';
import type { Job } from '../unit/job.js';

/** How addresses in hand-written code go out of sight. */
interface Lost {
  /** The linker stores one. */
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

function losesSightOf(form: Form, register: number): boolean {
  const { mnemonic, operands } = form;
  if (mnemonic === 'push') return operands[0] === register;
  // A callee in the file may keep the registers that are taken for its results.
  if (isCall(form)) return form.control === 'call' && writes(form, register);
  if (mnemonic === 'xchg' && form.memory) return operands.includes(register);
  const isSource = operands[1] === register || form.inputs.includes(register);
  return isSource && operands[0] === Gpr.none && !/^(?:cmp|test|bt)$/.test(mnemonic);
}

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

/** Whether it adds a table's own address to an entry of that table, which is then data and no instruction. */
function addsOwnTable(cfg: Cfg, branch: Instruction): boolean {
  const [target] = branch.form.operands;
  const sum = target === Gpr.none ? undefined : lastWriter(cfg, branch, [target]);
  if (sum?.form.mnemonic !== 'add' || sum.form.operands[1] === Gpr.none)
    return sum?.form.mnemonic === 'add' && sum.form.memory?.base === target;
  const { mnemonic, memory, operands } = lastWriter(cfg, sum, sum.form.operands)?.form ?? {};
  const table = sum.form.operands.find((register) => register !== operands?.[0]);
  return /^mov(?:sxd)?$/.test(mnemonic ?? '') && memory !== undefined && memory.base === table;
}

class Search {
  readonly bases = new Set<number>();
  /** The sections of data that hold an address in the code, or a distance to one. */
  private readonly tables = new Map<unknown, Held>();
  private readonly lost: Lost;

  constructor(private readonly job: Job) {
    const { image, cfg } = job.program;
    let pointer = false;
    for (const [place, { type, target, symbol }] of image.relocations) {
      const region = image.regionAt(place);
      const holder = cfg.covering(place);
      if (!region || isMetadata(region)) continue;
      const isStored = holder
        ? refersToGotSlot(type) && !isIndirect(holder.form)
        : WHOLE_POINTERS.has(type) || refersToGotSlot(type);
      const isFromHere = !holder && isPcRelative(type) && image.regionOfSection.get(symbol!.section ?? -1)?.executable;
      const isPointer = isStored && this.isMovable(target);
      if (isPointer || (isFromHere && this.isMovable(target))) this.bases.add(target);
      if (!holder && isPointer) this.tables.set(region, 'addresses');
      if (isFromHere && !this.tables.has(region)) this.tables.set(region, 'distances');
      pointer ||= isPointer && this.mayBeBase(target);
    }
    this.lost = { pointer, address: false, sum: false };
  }

  private isMovable(address: number | undefined): boolean {
    const { cfg, code } = this.job.program;
    return address !== undefined && cfg.has(address) && this.job.isHandWritten(code.at(address));
  }

  /**
   * Whether any computed branch is in doubt once this is out of sight. A compiler's code is full of function pointers
   * and of scrambled ones, and a lifted object does not say which code is a compiler's.
   */
  private mayBeBase(address: number): boolean {
    const { source, program } = this.job;
    return !source.options.isLifted || program.functions.at(address)!.ranges[0].start !== address;
  }

  /** What it takes, or loads from a place that it names; and the address, where that is known. */
  private takenBy({ form, address, reference, constant }: Instruction): [Held, number?] | undefined {
    const { image } = this.job.program;
    const own = form.displacement && image.relocations.get(address + form.displacement.offset);
    const taken = form.mnemonic === 'lea' ? reference : own && GOTPCREL_TYPES.has(own.type) ? own.target : constant;
    const isFromGot = image.relocations.get(address + (form.immediate?.offset ?? NaN))?.type === R_X86_64_GOTOFF64;
    if (this.isMovable(taken)) return [isFromGot ? 'distance' : 'address', taken];
    if (taken !== undefined)
      return this.tables.has(image.regionAt(taken)) ? [this.tables.get(image.regionAt(taken))!] : undefined;
    if (reference === undefined || !form.memory?.size || !this.tables.has(image.regionAt(reference))) return undefined;
    const stored = image.relocations.get(reference);
    if (isPcRelative(stored?.type)) return ['distance'];
    return this.isMovable(stored?.target) ? ['address', stored!.target] : undefined;
  }

  private mayBeComputed(at: Instruction): boolean {
    if (at.form.control === 'next' || !this.job.isHandWritten(at)) return false;
    const { program } = this.job;
    const values = program.resolutions.get(at)?.values;
    if (!values) return isThunk(externalTarget(program, at));
    return (at.form.control !== 'return' || values.may !== May.popped) && !addsOwnTable(program.cfg, at);
  }

  /** Whether a sum is the target, of a branch that is not seen to be computed. */
  private branchesToSum(flows: AddressFlow, { at, holder, held }: Flow): boolean {
    const { program } = this.job;
    if (held !== 'sum' || at.form.control === 'next') return false;
    const resolution = program.resolutions.get(at);
    if (!resolution) return holder === thunkRegister(program, at);
    // The label that a table of distances counts from is meant to be added to.
    const isSeen = resolution.dependsOnLayout || codeBasesOf(program, at).length > 0;
    return !isSeen && flows.reads(at, holder);
  }

  run(): Instruction[] {
    const { job, lost } = this;
    const { routines, resolutions, image, references } = job.program;
    const code = [...routines.values()].flatMap((routine) => routine.code);
    if (!code.some((at) => this.mayBeComputed(at))) return [];
    const flows = new AddressFlow(job.program);
    // The others may be any field of a table, and count only where they are seen to reach a branch.
    const [sure, others]: [Instruction, Held][][] = [[], []];
    for (const at of code) {
      const [held, address] = (at.form.control === 'next' && !references.gotSetup.has(at) && this.takenBy(at)) || [];
      const isSure = address !== undefined && this.mayBeBase(address);
      if (address !== undefined) this.bases.add(address);
      if (isSure && at.form.operands[0] === Gpr.none) lost.address = true;
      const isPlain = at.form.mnemonic === 'lea' && at.form.inputs.length === 0;
      if (held && job.isHandWritten(at)) (isSure ? sure : others).push([at, isPlain ? held : flows.after(at, held)]);
    }
    const branches = new Set<Instruction>();
    for (const sources of [sure, others]) {
      for (const flow of flows.from(sources)) {
        const { at, holder, held } = flow;
        if (sources === sure && typeof holder === 'number' && losesSightOf(formOf(job.program, at), holder))
          lost[held === 'sum' ? held : 'address'] = true;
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

export function branchesToLostAddresses(job: Job): LostBranches {
  if (!job.source.statements.some(({ isHandWritten }) => isHandWritten)) return { branches: [], bases: [] };
  const search = new Search(job);
  return { branches: search.run(), bases: [...search.bases] };
}
