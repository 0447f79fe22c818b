// Lowers a routine to a flow: the numbered steps with effects, in blocks, that the gadget analyses work on. What calls
// and exits do differs between auditing and hardening, so the caller says that.
//
//   f:  testl %edi, %edi          block 0: arguments           block 2: exit, to the routine g
//       jnz   g                   block 1: start (test)        block 3: start (ret)
//       ret                                start (jnz)         block 4: exit, by the return
import type { Flow, FlowBlock } from '../../analysis/flow.js';
import { getOrAdd } from '../../support/maps.js';
import { NO_EFFECT, type Effect } from '../../x86/effect.js';
import type { Instruction } from '../module/instruction.js';
import type { Program, Routine } from '../program.js';

/** What a step is to its instruction. */
export type Role =
  /** The first step of the flow, which loads the arguments. */
  | 'arguments'
  /** The edge from the arguments to the routine's first instruction. */
  | 'entry'
  /** The instruction's first step, and its later ones. */
  | 'start'
  | 'inside'
  /** The fall-through edge from it, ahead of the next instruction's labels. */
  | 'edge'
  /** Control leaving the routine from it. */
  | 'exit'
  /** The edges from some indirect jumps to every label that they may go to, and to those that they seem to. */
  | 'dispatch'
  | 'likely';

export interface Semantics {
  readonly arguments: Effect;
  /** One or more, in order. */
  effectsOf(instruction: Instruction): Effect | readonly Effect[];
  /** `target` is the routine that control goes to, if it is one of the file's. */
  exitEffect(instruction: Instruction, target: Routine | undefined): Effect;
  /** Whether a fall-through edge of the graph can be taken. It cannot after a call that never returns. */
  fallsThrough(instruction: Instruction): boolean;
  /** For placing fences. The entry then gets a step of its own, and so does each fall-through edge into a label. */
  readonly edges?: {
    /** Whether to treat the instruction as labelled though nothing jumps to it. */
    isLabelled(instruction: Instruction): boolean;
    effectOf(from: Instruction, role: Role): Effect;
  };
}

/** The two lists have an item for each step. */
export interface MachineFlow extends Flow {
  readonly instructions: readonly Instruction[];
  readonly roles: readonly Role[];
  /** For each exit step, the routine that it goes to, if that is one of the file's. */
  readonly exitTargets: ReadonlyMap<number, Routine | undefined>;
}

/** A block's number, or the instruction that starts a block which may not have been made yet. */
type Successor = number | Instruction;

class FlowBuilder {
  private readonly effects: Effect[] = [];
  private readonly instructions: Instruction[] = [];
  private readonly roles: Role[] = [];
  private readonly exitTargets = new Map<number, Routine | undefined>();
  private readonly blocks: { first: number; end: number; successors: Successor[] }[] = [];
  /** The instructions that must start a block. */
  private readonly leaders = new Set<Instruction>();
  private readonly blockOfLeader = new Map<Instruction, number>();
  private readonly blockOfLabels = new Map<readonly number[], number>();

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

  /** Makes a block of the steps since the last one. Returns its list of successors, for the caller to fill. */
  private endBlock(): Successor[] {
    const successors: Successor[] = [];
    this.blocks.push({ first: this.blocks.at(-1)?.end ?? 0, end: this.effects.length, successors });
    return successors;
  }

  /** The other routine that starts at the instruction, if there is one. */
  private otherRoutineAt(instruction: Instruction): Routine | undefined {
    const { cfg, routines } = this.program;
    const { address } = instruction;
    return cfg.isEntered(instruction) && address !== this.routine.entry ? routines.get(address) : undefined;
  }

  /** Adds a block in which control leaves the routine, and returns its number. */
  private addExit(from: Instruction, target: Routine | undefined): number {
    this.exitTargets.set(this.effects.length, target);
    this.addStep(this.semantics.exitEffect(from, target), from, 'exit');
    this.endBlock();
    return this.blocks.length - 1;
  }

  /** The successor for an edge of the graph: a new exit block if it leads to another routine, and otherwise its target. */
  private successorFor(from: Instruction, to: Instruction): Successor {
    const other = this.otherRoutineAt(to);
    return other ? this.addExit(from, other) : to;
  }

  /** Adds a block of one step that stands for an edge, so that a fence can go there. Returns its number. */
  private addEdgeBlock(from: Instruction, to: Instruction, role: 'entry' | 'edge'): number {
    const block = this.blocks.length;
    this.addStep(this.semantics.edges!.effectOf(from, role), from, role);
    this.endBlock().push(this.successorFor(from, to));
    return block;
  }

  /** The one block through which all indirect jumps go to these labels. The first jump to need it makes it. */
  private dispatchBlock(jump: Instruction, labels: readonly number[], role: 'dispatch' | 'likely'): number {
    return getOrAdd(this.blockOfLabels, labels, () => {
      const block = this.blocks.length;
      this.addStep(NO_EFFECT, jump, role);
      const successors = this.endBlock();
      for (const label of labels) successors.push(this.successorFor(jump, this.program.code.at(label)));
      return block;
    });
  }

  /** Ends the block with this instruction, and adds its edges. `next` is where it falls through to, if it does. */
  private endBlockAfter(instruction: Instruction, next: Instruction | undefined): void {
    const { cfg, likelyTargets } = this.program;
    const { edges } = this.semantics;
    const successors = this.endBlock();
    const target = cfg.jumpTarget(instruction);
    if (target) successors.push(this.successorFor(instruction, target));
    const dispatch = cfg.dispatchOf(instruction);
    if (dispatch) successors.push(this.dispatchBlock(instruction, dispatch.labels, 'dispatch'));
    const likely = dispatch && edges && likelyTargets.get(instruction);
    if (likely) successors.push(this.dispatchBlock(instruction, likely, 'likely'));
    if (cfg.exitOf(instruction)) successors.push(this.addExit(instruction, undefined));
    if (!next) return;
    const needsEdgeBlock = edges && (this.leaders.has(next) || this.otherRoutineAt(next));
    successors.push(
      needsEdgeBlock ? this.addEdgeBlock(instruction, next, 'edge') : this.successorFor(instruction, next),
    );
  }

  /** Marks the instructions that control can reach other than from the one before them in the routine. */
  private findLeaders(): void {
    const { leaders } = this;
    const { cfg } = this.program;
    const { code } = this.routine;
    for (const [index, instruction] of code.entries()) {
      const target = cfg.jumpTarget(instruction);
      if (target && !this.otherRoutineAt(target)) leaders.add(target);
      const handler = cfg.target(instruction, 'fault');
      if (handler) leaders.add(instruction).add(handler);
      if (cfg.isEntered(instruction) || this.semantics.edges?.isLabelled(instruction)) leaders.add(instruction);
      // Where instructions overlap, the next to run is not the next in the list.
      const next = cfg.target(instruction, 'fall-through');
      if (next && next !== code[index + 1]) leaders.add(next);
    }
  }

  /** Adds the instruction's steps. A fault comes before any of its effects, so that edge leaves from an empty first step. */
  private addInstruction(instruction: Instruction): void {
    let role: Role = 'start';
    const handler = this.program.cfg.target(instruction, 'fault');
    if (handler) {
      this.addStep(NO_EFFECT, instruction, role);
      const successors = this.endBlock();
      successors.push(this.successorFor(instruction, handler));
      // The rest of the instruction is the next block to be made.
      successors.push(this.blocks.length);
      role = 'inside';
    }
    const effects = this.semantics.effectsOf(instruction);
    if ('sinks' in effects) return this.addStep(effects, instruction, role);
    for (const [index, effect] of effects.entries()) this.addStep(effect, instruction, index === 0 ? role : 'inside');
  }

  /** Adds the routine's instructions in address order, and ends a block at each branch and before each leader. */
  private addBody(): void {
    const { cfg } = this.program;
    const { code } = this.routine;
    let startsBlock = true;
    for (const [index, instruction] of code.entries()) {
      if (startsBlock) this.blockOfLeader.set(instruction, this.blocks.length);
      this.addInstruction(instruction);
      const following = cfg.target(instruction, 'fall-through');
      const next = following && this.semantics.fallsThrough(instruction) ? following : undefined;
      const branches = cfg.jumpTarget(instruction) !== undefined || cfg.exitOf(instruction) !== undefined;
      startsBlock = branches || !next || next !== code[index + 1] || this.leaders.has(next);
      if (startsBlock) this.endBlockAfter(instruction, next);
    }
  }

  /** The blocks with every successor as a number, and none twice. */
  private resolvedBlocks(): FlowBlock[] {
    return this.blocks.map(({ first, end, successors }) => {
      const numbers = successors.map((each) => (typeof each === 'number' ? each : this.blockOfLeader.get(each)!));
      return { first, end, successors: numbers.length > 1 ? [...new Set(numbers)] : numbers };
    });
  }

  build(): MachineFlow {
    const { semantics, effects, instructions, roles, exitTargets } = this;
    const entry = this.program.code.at(this.routine.entry);
    this.findLeaders();
    this.addStep(semantics.arguments, entry, 'arguments');
    this.endBlock().push(semantics.edges ? this.addEdgeBlock(entry, entry, 'entry') : entry);
    this.addBody();
    return { effects, blocks: this.resolvedBlocks(), instructions, roles, exitTargets };
  }
}

export function machineFlow(program: Program, routine: Routine, semantics: Semantics): MachineFlow {
  return new FlowBuilder(program, routine, semantics).build();
}
