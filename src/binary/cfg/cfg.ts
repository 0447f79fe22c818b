// The control-flow graph of a file's machine code. It is read-only: only recovery/ makes one, through a `CfgBuilder`.
//
// Its nodes are the instructions that are taken for code, and each edge has a kind:
//
//   fall-through   to the next instruction, which for a call is where it returns to
//   branch         to the target of a direct jump or of a conditional branch
//   exception      from a call to its landing pad
//   fault          from an instruction to its fault handler, before the instruction has had any effect
//   indirect       from an indirect jump to a label that it may go to
//
// The first four are the direct edges, and an instruction has at most one of each. There is no edge from a call to its
// callee. Where control may leave for code that the graph does not show, the instruction has an `Exit`.
import { MAX_INSTRUCTION_LENGTH } from '../decode/decoder.js';
import type { Disassembly } from '../module/disassembly.js';
import { InstructionMap, type Instruction } from '../module/instruction.js';

const DIRECT_EDGE_KINDS = ['branch', 'exception', 'fall-through', 'fault'] as const;
export type DirectEdgeKind = (typeof DIRECT_EDGE_KINDS)[number];

/**
 * Where control may go when it leaves the graph: back to the caller (`return`), to some function, as by a direct or
 * indirect tail call (`pointer`), or to `either`.
 */
export type Exit = 'return' | 'pointer' | 'either';

/**
 * The node through which all the indirect edges of one function pass. An interpreter may have hundreds of jumps that can
 * each go to hundreds of labels, and this keeps the number of edges linear:
 *
 *   jmp *%rax --+               +--> label1
 *               +--> dispatch --+
 *   jmp *%rcx --+               +--> label2
 */
export interface Dispatch {
  /** In address order. A label that is the entry of a routine is left out, since the jump's exit stands for it. */
  readonly labels: readonly number[];
}

export type CfgNode = Instruction | Dispatch;

export function isDispatch(node: CfgNode): node is Dispatch {
  return 'labels' in node;
}

type Lookup<Value> = Pick<InstructionMap<Value>, 'get'>;

export interface DirectEdges {
  /** Has an entry for just the instructions of the graph. Most have one predecessor, which is stored without a list. */
  readonly predecessors: Lookup<Instruction | readonly Instruction[]>;
  readonly targets: Readonly<Record<DirectEdgeKind, Lookup<Instruction>>>;
  readonly exits: Lookup<Exit>;
}

export interface IndirectEdges {
  /** For each indirect jump that has labels to go to. */
  readonly dispatches: ReadonlyMap<Instruction, Dispatch>;
  /** The entries of routines. */
  readonly entries: readonly Instruction[];
}

const NO_INDIRECT_EDGES: IndirectEdges = { dispatches: new Map(), entries: [] };

export class Cfg {
  private readonly entered = new InstructionMap<true>();

  constructor(
    private readonly code: Disassembly,
    private readonly direct: DirectEdges,
    private readonly indirect: IndirectEdges = NO_INDIRECT_EDGES,
  ) {
    for (const entry of indirect.entries) this.entered.set(entry, true);
    for (const { labels } of new Set(indirect.dispatches.values()))
      for (const label of labels) this.entered.set(code.at(label), true);
  }

  /** A graph that has this one's direct edges, and those indirect ones. This graph does not change. */
  withIndirectEdges(indirect: IndirectEdges): Cfg {
    return new Cfg(this.code, this.direct, indirect);
  }

  /** The instruction of the graph that starts at the address, if there is one. */
  at(address: number): Instruction | undefined {
    const instruction = this.code.cached(address);
    return instruction && this.direct.predecessors.get(instruction) ? instruction : undefined;
  }

  /** Whether an instruction of the graph starts at the address. */
  has(address: number): boolean {
    return this.at(address) !== undefined;
  }

  /** The instruction of the graph that holds the byte at the address, if there is one. */
  covering(address: number): Instruction | undefined {
    // This counts bytes and not addresses, since `address` may be any number, and above 2^53 taking 1 off may change
    // nothing.
    for (let back = 0; back < MAX_INSTRUCTION_LENGTH; back++) {
      const instruction = this.at(address - back);
      if (instruction && instruction.next > address) return instruction;
    }
    return undefined;
  }

  /** Where the instruction's edge of this kind leads, if it has one. */
  target(instruction: Instruction, kind: DirectEdgeKind): Instruction | undefined {
    return this.direct.targets[kind].get(instruction);
  }

  /** The instructions that have an edge of this kind to this one. */
  sources(instruction: Instruction, kind: DirectEdgeKind): Instruction[] {
    return [...new Set(this.directPredecessors(instruction))].filter((each) => this.target(each, kind) === instruction);
  }

  fallsThrough(instruction: Instruction): boolean {
    return this.target(instruction, 'fall-through') !== undefined;
  }

  /** Whether the instruction before this one falls through into it. */
  isFallenInto(instruction: Instruction): boolean {
    return this.directPredecessors(instruction).some((each) => this.target(each, 'fall-through') === instruction);
  }

  /** Where control goes after the instruction if it does not fall through: a branch's target, or a call's landing pad. */
  jumpTarget(instruction: Instruction): Instruction | undefined {
    return this.target(instruction, 'branch') ?? this.target(instruction, 'exception');
  }

  /** The node that leads to the labels of an indirect jump, if it has any. */
  dispatchOf(jump: Instruction): Dispatch | undefined {
    // Every indirect jump has an exit, and that is quicker to look up.
    return this.exitOf(jump) && this.indirect.dispatches.get(jump);
  }

  /** How control may leave the graph from the instruction, if it may. A call has no exit. */
  exitOf(instruction: Instruction): Exit | undefined {
    return this.direct.exits.get(instruction);
  }

  /** The targets of its direct edges. */
  directSuccessors(instruction: Instruction): Instruction[] {
    const successors: Instruction[] = [];
    for (const kind of DIRECT_EDGE_KINDS) {
      const target = this.target(instruction, kind);
      if (target) successors.push(target);
    }
    return successors;
  }

  /** The sources of the direct edges to it, once for each edge. Control may also arrive otherwise: see `isEntered`. */
  directPredecessors(instruction: Instruction): readonly Instruction[] {
    const predecessors = this.direct.predecessors.get(instruction) ?? [];
    return 'form' in predecessors ? [predecessors] : predecessors;
  }

  /** The targets of all its edges, direct and indirect. */
  successors(node: CfgNode): CfgNode[] {
    if (isDispatch(node)) return node.labels.map((label) => this.code.at(label));
    const dispatch = this.dispatchOf(node);
    return dispatch ? [...this.directSuccessors(node), dispatch] : this.directSuccessors(node);
  }

  /** Whether control can arrive other than by a direct edge: by a call, by an indirect jump, or from another file. */
  isEntered(instruction: Instruction): boolean {
    return this.entered.get(instruction) === true;
  }

  /** The instruction just before this one, if control can arrive from there and from nowhere else. */
  solePredecessor(instruction: Instruction): Instruction | undefined {
    const predecessors = this.directPredecessors(instruction);
    const isSole = predecessors.length === 1 && predecessors[0].next === instruction.address;
    return isSole && !this.isEntered(instruction) ? predecessors[0] : undefined;
  }

  /** The straight-line code that always runs before the instruction, nearest first: its chain of sole predecessors. */
  *straightLineBefore(instruction: Instruction): Generator<Instruction> {
    for (let at = this.solePredecessor(instruction); at; at = this.solePredecessor(at)) yield at;
  }
}
