// Grows a control-flow graph. Code discovery holds the only builder, and hands on nothing but the read-only graph.
import type { Disassembly } from '../module/disassembly.js';
import { InstructionMap, type Instruction } from '../module/instruction.js';
import { Cfg, type DirectEdgeKind, type Exit } from './cfg.js';

export class CfgBuilder {
  /** The graph so far. It has no indirect edges. */
  readonly cfg: Cfg;
  private readonly predecessors = new InstructionMap<Instruction | Instruction[]>();
  private readonly exits = new InstructionMap<Exit>();
  private readonly targets = {
    'fall-through': new InstructionMap<Instruction>(),
    branch: new InstructionMap<Instruction>(),
    exception: new InstructionMap<Instruction>(),
    fault: new InstructionMap<Instruction>(),
  };

  constructor(code: Disassembly) {
    this.cfg = new Cfg(code, { predecessors: this.predecessors, targets: this.targets, exits: this.exits });
  }

  /** Returns whether the instruction is new to the graph. */
  addNode(instruction: Instruction): boolean {
    if (this.predecessors.get(instruction)) return false;
    this.predecessors.set(instruction, []);
    return true;
  }

  /** Both ends must be in the graph. */
  addEdge(from: Instruction, kind: DirectEdgeKind, to: Instruction): void {
    this.targets[kind].set(from, to);
    const earlier = this.predecessors.get(to)!;
    if (!Array.isArray(earlier)) this.predecessors.set(to, [earlier, from]);
    else if (earlier.length === 0) this.predecessors.set(to, from);
    else earlier.push(from);
  }

  setExit(instruction: Instruction, exit: Exit): void {
    this.exits.set(instruction, exit);
  }
}
