// What instructions will do once the file is hardened: with their rewrites, and the fences that are placed so far.
import { mayBecomeLoad } from '../../binary/analyses/tls.js';
import { isIndirect } from '../../binary/decode/form.js';
import { generalLanes, RSP, UNTRUSTED, vectorLanes } from '../../binary/decode/lanes.js';
import { Gpr } from '../../binary/decode/registers.js';
import { calleeOf, CallEffects, externalTarget, isThunk } from '../../binary/lvi/calls.js';
import type { Semantics } from '../../binary/lvi/flow.js';
import type { Instruction } from '../../binary/module/instruction.js';
import {
  followsFence,
  formOf,
  hasWeakTarget,
  isFunctionCall,
  type Program,
  type Routine,
} from '../../binary/program.js';
import { FENCE_EFFECT, loadsInto, makeEffect, NO_EFFECT, type Effect, type SinkUse } from '../../x86/effect.js';
import type { Job } from '../unit/job.js';
import { callsThroughExcludedCode } from '../unit/excluded-ranges.js';

/**
 * A caller takes its call for a fence, so nothing may come back unfenced. Nor may anything cross an indirect branch:
 * then it cannot matter where that goes, or whether the code there expects to be entered.
 */
const EVERYTHING: SinkUse = { kind: 'opaque', units: UNTRUSTED };

/** The System V argument registers, with the count of vector arguments and the static chain. */
const ARGUMENTS: SinkUse = {
  kind: 'opaque',
  units: [
    ...[Gpr.di, Gpr.si, Gpr.dx, Gpr.cx, 8, 9, Gpr.ax, 10].flatMap(generalLanes),
    ...[0, 1, 2, 3, 4, 5, 6, 7].flatMap(vectorLanes),
  ],
};

const ANY_RESULT = loadsInto(UNTRUSTED);
const TLS_RESULT = loadsInto(generalLanes(Gpr.ax));

/** gcc puts the label of a block that cannot run at a section's end. A wrong guess then runs whatever is linked there. */
function jumpsOutOfSection({ image, cfg }: Program, instruction: Instruction): boolean {
  const { form, address } = instruction;
  if ((form.control !== 'jump' && form.control !== 'branch') || cfg.exitOf(instruction) === undefined) return false;
  const symbol = image.relocations.get(address + form.immediate!.offset)?.symbol;
  return symbol === undefined || symbol.section !== undefined;
}

export class HardenedSemantics {
  private readonly transfers: CallEffects;
  private readonly rewritten = new Map<Effect, Effect>();
  private readonly mayReturnUnfenced: (call: Instruction) => boolean;

  constructor(private readonly job: Job) {
    this.transfers = new CallEffects(job.program);
    this.mayReturnUnfenced = callsThroughExcludedCode(job);
  }

  /** Its sinks stay open: the user wants it as it is, or has been told. */
  private isExcused(instruction: Instruction): boolean {
    return this.job.edits.isExcluded(instruction.address) || this.job.unfenceable.has(instruction);
  }

  private isFenced(instruction: Instruction): boolean {
    return followsFence(this.job.program, instruction) || this.job.fenceSites.hasFence(instruction, 'start');
  }

  private passed(instruction: Instruction, callee: Routine | undefined): SinkUse | undefined {
    const { program, options } = this.job;
    const name = externalTarget(program, instruction);
    if (jumpsOutOfSection(program, instruction)) return EVERYTHING;
    if (isThunk(name) || (callee && program.encluLabels.has(callee.entry))) return EVERYTHING;
    if (isIndirect(instruction.form) && !(instruction.form.loadsAndBranches && mayBecomeLoad(program, instruction)))
      return this.isFenced(instruction) ? undefined : EVERYTHING;
    const isOurs = callee !== undefined && !hasWeakTarget(program, instruction);
    const isExempt = isOurs || name === '__fentry__' || mayBecomeLoad(program, instruction);
    return options.fenceArguments && !isExempt ? ARGUMENTS : undefined;
  }

  private rewrittenEffect({ form: { effect, control } }: Instruction): Effect {
    if (!this.rewritten.has(effect)) {
      // A repeated compare has no fence when its count is 0, but then it changes nothing.
      const sinks =
        control === 'next' ? [...effect.sinks] : [...effect.sinks, { kind: 'address', units: RSP } as const];
      this.rewritten.set(effect, makeEffect(sinks, [], control !== 'next', this.job.program.code.decoder.model));
    }
    return this.rewritten.get(effect)!;
  }

  private ownEffects(instruction: Instruction): Effect | Effect[] {
    const { program, options, rewritten } = this.job;
    const form = formOf(program, instruction);
    if (form.control === 'next' && !form.loadsAndBranches) return form.effect;
    if (!isFunctionCall(program, instruction))
      return rewritten.has(instruction) ? this.rewrittenEffect(instruction) : form.effect;
    // A rewritten call has its own fence ahead of the callee.
    const passed = rewritten.has(instruction) ? undefined : this.passed(instruction, calleeOf(program, instruction));
    if (mayBecomeLoad(program, instruction)) return [this.transfers.call(instruction, passed, false), TLS_RESULT];
    if (this.mayReturnUnfenced(instruction)) return [this.transfers.call(instruction, passed, false), ANY_RESULT];
    return this.transfers.call(instruction, passed, options.cfi);
  }

  private exitEffect(instruction: Instruction, target: Routine | undefined): Effect {
    const { form } = instruction;
    if (
      form.control === 'return' ||
      this.isExcused(instruction) ||
      this.job.rewritten.has(instruction) ||
      (form.control === 'indirect-jump' && this.isFenced(instruction))
    )
      return NO_EFFECT;
    return this.transfers.exit(instruction, this.passed(instruction, target));
  }

  with(onEntry: Effect): Semantics {
    const { fenceSites, program } = this.job;
    return {
      arguments: onEntry,
      effectsOf: (instruction) => {
        const own = this.ownEffects(instruction);
        const effects = this.isExcused(instruction) ? [own].flat().map((effect) => ({ ...effect, sinks: [] })) : own;
        return fenceSites.hasFence(instruction, 'start') ? [FENCE_EFFECT, effects].flat() : effects;
      },
      exitEffect: (instruction, target) => this.exitEffect(instruction, target),
      fallsThrough: () => true,
      edges: {
        isLabelled: ({ address }) => program.pinned.has(address) || fenceSites.measured.has(address),
        effectOf: (from, role) => (fenceSites.hasFence(from, role) ? FENCE_EFFECT : NO_EFFECT),
      },
    };
  }
}
