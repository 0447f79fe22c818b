// Turns a routine into a flow. What its calls and exits do is for the user of the flow to say.
import type { Site, SiteOf } from '../../analysis/findings.js';
import { ARGUMENTS_STEP, type Flow, type FlowBlock } from '../../analysis/flow.js';
import { hex } from '../../elf/bytes.js';
import { NO_EFFECT, type Effect } from '../../x86/effect.js';
import type { Instruction, Labels } from '../module/disassembly.js';
import type { Program, Routine } from '../program.js';

/**
 * What a step is to its instruction.
 * `start`: its first. `inside`: a later one. `edge`: the way from it to the next instruction, ahead of that one's
 * labels. `exit`: control leaving the routine from it. `entry`: the way from the arguments to the first instruction.
 * `dispatch`: the way from some indirect jumps to every label that they may go to. `likely`: to those that they seem to.
 */
export type Role = 'arguments' | 'entry' | 'start' | 'inside' | 'edge' | 'exit' | 'dispatch' | 'likely';

export interface Semantics {
  readonly arguments: Effect;
  /** One or more, in order. */
  effectsOf(instruction: Instruction): Effect | readonly Effect[];
  /** `target` is the routine that control goes to, if it is one of the file's. */
  exitEffect(instruction: Instruction, target: Routine | undefined): Effect;
  fallsThrough(instruction: Instruction): boolean;
  /**
   * For placing fences. The entry then gets a step of its own, and so does each way on from an instruction into a
   * label.
   */
  readonly edges?: {
    /** Whether to treat it as labelled though nothing jumps to it. */
    isLabelled(instruction: Instruction): boolean;
    effectOf(from: Instruction, role: Role): Effect;
  };
}

export interface MachineFlow extends Flow {
  readonly instructions: readonly Instruction[];
  readonly roles: readonly Role[];
  /** The routine that each exit step goes to. */
  readonly exitTargets: ReadonlyMap<number, Routine | undefined>;
}

class Builder {
  readonly effects: Effect[] = [];
  readonly instructions: Instruction[] = [];
  readonly roles: Role[] = [];
  readonly exitTargets = new Map<number, Routine | undefined>();
  /** A successor is a block's number, or the complement of the index of the instruction that starts one. */
  readonly blocks: { first: number; end: number; successors: number[] }[] = [];
  private readonly labels = new Map<number, number>();
  private readonly blockOfLabel: number[] = [];
  private readonly fans = new Map<Labels, number>();

  constructor(
    private readonly program: Program,
    private readonly routine: Routine,
    private readonly semantics: Semantics,
  ) {}

  private addStep(effect: Effect, instruction: Instruction, role: Role): void {
    this.effects.push(effect);
    this.instructions.push(instruction);
    this.roles.push(role);
  }

  /** Gives the new block's list of successors, to be filled. */
  private endBlock(): number[] {
    const successors: number[] = [];
    this.blocks.push({ first: this.blocks.at(-1)?.end ?? 0, end: this.effects.length, successors });
    return successors;
  }

  private label(address: number): number {
    if (!this.labels.has(address)) this.labels.set(address, this.labels.size);
    return ~this.labels.get(address)!;
  }

  private routineAt(address: number): Routine | undefined {
    return address === this.routine.entry ? undefined : this.program.routines.get(address);
  }

  private exit(instruction: Instruction, target: Routine | undefined): number {
    this.exitTargets.set(this.effects.length, target);
    this.addStep(this.semantics.exitEffect(instruction, target), instruction, 'exit');
    this.endBlock();
    return this.blocks.length - 1;
  }

  private goTo(from: Instruction, address: number): number {
    const other = this.routineAt(address);
    return other ? this.exit(from, other) : this.label(address);
  }

  /** A block of one step, on the way to `address`. */
  private edge(from: Instruction, address: number, role: Role): number {
    this.addStep(this.semantics.edges!.effectOf(from, role), from, role);
    const block = this.blocks.length;
    this.endBlock().push(this.goTo(from, address));
    return block;
  }

  /** The one block through which all jumps go to these labels. */
  private fan(from: Instruction, labels: Labels, role: Role): number {
    if (!this.fans.has(labels)) {
      this.fans.set(labels, this.blocks.length);
      this.addStep(NO_EFFECT, from, role);
      const successors = this.endBlock();
      for (const address of labels) successors.push(this.goTo(from, address));
    }
    return this.fans.get(labels)!;
  }

  private endAfter(instruction: Instruction, fallsThrough: boolean): void {
    const { next, jumps, dispatch, likely, exit } = instruction;
    const successors = this.endBlock();
    for (const target of jumps) successors.push(this.goTo(instruction, target));
    if (dispatch) successors.push(this.fan(instruction, dispatch, 'dispatch'));
    if (likely && this.semantics.edges) successors.push(this.fan(instruction, likely, 'likely'));
    if (exit) successors.push(this.exit(instruction, undefined));
    if (!fallsThrough) return;
    const wantsEdge = this.semantics.edges && (this.labels.has(next) || this.routineAt(next));
    successors.push(wantsEdge ? this.edge(instruction, next, 'edge') : this.goTo(instruction, next));
  }

  build(): FlowBlock[] {
    const { semantics, labels } = this;
    const { code, entry } = this.routine;
    const first = this.program.code.at(entry);
    this.label(entry);
    for (const [index, instruction] of code.entries()) {
      for (const target of instruction.jumps) if (!this.routineAt(target)) this.label(target);
      if (instruction.handler !== undefined)
        for (const target of [instruction.address, instruction.handler]) this.label(target);
      if (instruction.isEntered || semantics.edges?.isLabelled(instruction)) this.label(instruction.address);
      // Where instructions overlap, the next to run is not the next in the list.
      if (instruction.fallsThrough && code[index + 1]?.address !== instruction.next) this.label(instruction.next);
    }
    this.addStep(semantics.arguments, first, 'arguments');
    this.endBlock().push(semantics.edges ? this.edge(first, entry, 'entry') : this.label(entry));

    let isOpen = false;
    for (const [index, instruction] of code.entries()) {
      if (!isOpen) this.blockOfLabel[~this.label(instruction.address)] = this.blocks.length;
      this.addInstruction(instruction);
      const { next, jumps, exit } = instruction;
      const fallsThrough = instruction.fallsThrough && semantics.fallsThrough(instruction);
      isOpen = fallsThrough && jumps.length === 0 && !exit && code[index + 1]?.address === next && !labels.has(next);
      if (!isOpen) this.endAfter(instruction, fallsThrough);
    }
    for (const block of this.blocks) {
      const successors = block.successors.map((target) => (target < 0 ? this.blockOfLabel[~target] : target));
      block.successors = successors.length > 1 ? [...new Set(successors)] : successors;
    }
    return this.blocks;
  }

  private addInstruction(instruction: Instruction): void {
    let role: Role = 'start';
    if (instruction.handler !== undefined) {
      this.addStep(NO_EFFECT, instruction, role);
      this.endBlock().push(this.goTo(instruction, instruction.handler), this.blocks.length);
      role = 'inside';
    }
    const effects = this.semantics.effectsOf(instruction);
    if ('sinks' in effects) return this.addStep(effects, instruction, role);
    for (const [index, effect] of effects.entries()) this.addStep(effect, instruction, index === 0 ? role : 'inside');
  }
}

export function machineFlow(program: Program, routine: Routine, semantics: Semantics): MachineFlow {
  const builder = new Builder(program, routine, semantics);
  const blocks = builder.build();
  const { effects, instructions, roles, exitTargets } = builder;
  return { effects, blocks, instructions, roles, exitTargets };
}

/** A symbol, so that it stays out of JSON: in an object, the address is of this tool's own layout. */
const IMAGE_ADDRESS = Symbol('address in the image');

type MachineSite = Site & { readonly [IMAGE_ADDRESS]: number };

export function imageAddressOf(site: Site): number {
  return (site as MachineSite)[IMAGE_ADDRESS];
}

/** Offsets are from the function's entry. Steps that stand for no instruction are in the block of the one before. */
export function machineSites(program: Program, routine: Routine, flow: MachineFlow): SiteOf {
  const { image, names } = program;
  const origin = routine.fn.isNamed || routine.fn.isCode ? routine.fn.ranges[0].start : routine.entry;
  const label = (address: number): string =>
    address < origin ? `-${hex(origin - address)}` : `+${hex(address - origin)}`;
  const blockStarts: number[] = [];
  for (const { first, end } of flow.blocks) {
    const start =
      flow.roles[first] === 'start' || first === 0 ? flow.instructions[first].address : blockStarts[first - 1];
    for (let step = first; step < end; step++) blockStarts[step] = start;
  }
  return (step): MachineSite => {
    const instruction = flow.instructions[step];
    return {
      instruction: step === ARGUMENTS_STEP ? 'arguments' : names.textOf(instruction),
      block: label(blockStarts[step]),
      offset: instruction.address - origin,
      address: image.shown(instruction.address),
      [IMAGE_ADDRESS]: instruction.address,
    };
  };
}
