// Gives each `enclu` whose leaf is the same constant on every way in the effect of that leaf alone.
//
// The operands are from "SGX Instruction References" in volume 3D of Intel's manual. Any other `enclu` keeps the effect
// that effects.ts gives it, which covers every leaf.
import { makeEffect, merging, type Effect, type GadgetModel } from '../../x86/effect.js';
import type { Instruction } from '../module/disassembly.js';
import type { Module } from '../module/module.js';
import { isUnknown } from '../decode/forms.js';
import type { BinaryFunction } from '../module/functions.js';
import { apparentPointerTargets } from './apparent-pointers.js';
import { computedOrigins } from '../recovery/computed-targets.js';
import { CARRY, generalLanes, Gpr, OTHER_FLAGS } from '../decode/lanes.js';
import { writes } from './register-use.js';
import type { Resolution } from '../recovery/resolution.js';

interface Leaf {
  readonly addresses: readonly number[];
  /** Whether it leaves in %rax and the flags a status that depends on what it read. */
  readonly givesStatus?: boolean;
  readonly leavesEnclave?: boolean;
}

const LEAVES = new Map<number | undefined, Leaf>([
  [0, { addresses: [Gpr.bx, Gpr.cx, Gpr.dx] }], // EREPORT
  [1, { addresses: [Gpr.bx, Gpr.cx], givesStatus: true }], // EGETKEY
  [4, { addresses: [Gpr.bx], leavesEnclave: true }], // EEXIT
  [5, { addresses: [Gpr.bx, Gpr.cx], givesStatus: true }], // EACCEPT
  [6, { addresses: [Gpr.bx, Gpr.cx] }], // EMODPE
  [7, { addresses: [Gpr.bx, Gpr.cx, Gpr.dx], givesStatus: true }], // EACCEPTCOPY
  [9, { addresses: [] }], // EDECCSSA
]);

const STATUS = [...generalLanes(Gpr.ax), CARRY, OTHER_FLAGS];
const EVERY_REGISTER = 0xffff;

function effectOf({ addresses, givesStatus, leavesEnclave = false }: Leaf, model: GadgetModel): Effect {
  const transfers = givesStatus ? merging({ from: [], to: STATUS, loaded: true }) : [];
  // Only a handler can lead on from EEXIT, and its return is a fence. So the edge stays, and carries nothing.
  return makeEffect([{ kind: 'address', units: addresses.flatMap(generalLanes) }], transfers, leavesEnclave, model);
}

/** Whether it is proved to be EEXIT. */
export function leavesEnclave({ form }: Instruction): boolean {
  return form.mnemonic === 'enclu' && form.effect.fence;
}

class LeafFinder {
  /** Landing pads, and what data seems to point to. */
  private readonly entered: Set<number>;
  /** The functions in which a computed branch may land on any instruction. */
  private readonly porous: Set<BinaryFunction | undefined>;

  constructor(
    private readonly module: Module,
    resolutions: ReadonlyMap<Instruction, Resolution>,
    private readonly identified: ReadonlySet<number>,
  ) {
    this.entered = new Set([...module.callSites.map(({ pad }) => pad), ...apparentPointerTargets(module)]);
    this.porous = new Set(computedOrigins(resolutions).map((address) => module.functions.at(address)));
  }

  private comesOnlyFromPredecessors({ address, isEntered, predecessors }: Instruction): boolean {
    const isOpen = isEntered || this.entered.has(address) || this.porous.has(this.module.functions.at(address));
    return !isOpen && predecessors.length > 0 && !this.identified.has(address);
  }

  /** Whether its effect is all that happens to the registers: no callee, system, handler or patch has a say. */
  private isPlain(instruction: Instruction): boolean {
    const { code } = this.module;
    const { form, handler, address } = instruction;
    const goesOn = form.control === 'next' || form.control === 'jump' || form.control === 'branch';
    if (!goesOn || isUnknown(form) || handler !== undefined || this.identified.has(address)) return false;
    return code.decoder.generalUse(form, code.bytesOf(instruction)).reads !== EVERY_REGISTER;
  }

  /** What it puts in the low 32 bits of the register: a number, or a copy of another register. */
  private written(writer: Instruction, register: number): { constant: number } | { copy: number } | undefined {
    const { code, image } = this.module;
    const { form, address } = writer;
    const [, source] = form.operands;
    const isWhole = code.decoder.generalUse(form, code.bytesOf(writer)).overwrites === 1 << register;
    if (!isWhole || form.memory) return undefined;
    if (form.mnemonic === 'xor' || form.mnemonic === 'sub') return source === register ? { constant: 0 } : undefined;
    if (form.mnemonic !== 'mov') return undefined;
    if (!form.immediate) return source === Gpr.none || source === Gpr.sp ? undefined : { copy: source };
    // A linker or a loader may fill in the number.
    const isFinal = form.immediate.size === 4 && !image.relocations.has(address + form.immediate.offset);
    return isFinal ? { constant: code.fieldOf(writer, 'immediate') } : undefined;
  }

  leafAt(enclu: Instruction): number | undefined {
    const constants = new Set<number>();
    const seen = new Set<number>();
    const pending: [Instruction, number][] = [[enclu, Gpr.ax]];
    for (const [instruction, register] of pending) {
      const key = 16 * instruction.address + register;
      if (seen.has(key)) continue;
      seen.add(key);
      if (!this.comesOnlyFromPredecessors(instruction)) return undefined;
      for (const previous of instruction.predecessors) {
        if (!this.isPlain(previous)) return undefined;
        const value = writes(previous, register) ? this.written(previous, register) : { copy: register };
        if (!value) return undefined;
        if ('copy' in value) pending.push([previous, value.copy]);
        else constants.add(value.constant);
      }
    }
    return constants.size === 1 ? [...constants][0] : undefined;
  }
}

/** The graph must be complete, since one more edge could bring another leaf. */
export function narrowLeaves(
  module: Module,
  routines: Iterable<{ readonly code: readonly Instruction[] }>,
  resolutions: ReadonlyMap<Instruction, Resolution>,
  identified: ReadonlySet<number>,
): void {
  const all = new Set([...routines].flatMap(({ code }) => code.filter(({ form }) => form.mnemonic === 'enclu')));
  if (all.size === 0) return;
  const finder = new LeafFinder(module, resolutions, identified);
  const leaves = Array.from(all, (enclu) => [enclu, LEAVES.get(finder.leafAt(enclu))] as const);
  for (const [enclu, leaf] of leaves)
    if (leaf) enclu.form = { ...enclu.form, effect: effectOf(leaf, module.code.decoder.model) };
}
