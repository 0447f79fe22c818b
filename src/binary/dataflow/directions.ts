// The usual two analyses over a control-flow graph. In both, the state of an instruction is that just before it.
import { isDispatch, type Cfg, type CfgNode } from '../cfg/cfg.js';
import type { Instruction } from '../module/instruction.js';
import type { Lattice } from './lattices.js';
import type { DataflowAnalysis } from './solver.js';

/**
 * Makes a forward analysis, which follows every edge. `transfer` gives the state after an instruction from the state
 * before it. A dispatch node only links a function's indirect jumps to its labels, so the state passes it unchanged.
 */
export function forward<State>(
  cfg: Cfg,
  lattice: Lattice<State>,
  transfer: (instruction: Instruction, before: State) => State,
): DataflowAnalysis<CfgNode, State> {
  return {
    lattice,
    flowsTo: (node) => cfg.successors(node),
    transfer: (state, from) => (isDispatch(from) ? state : transfer(from, state)),
  };
}

/**
 * Follows the direct edges backwards. `transfer` gives the state before an instruction from the state after it. The
 * analysis must itself allow for the unknown predecessors of an instruction that `Cfg.isEntered`.
 */
export function backward<State>(
  cfg: Cfg,
  lattice: Lattice<State>,
  transfer: (instruction: Instruction, after: State) => State,
): DataflowAnalysis<Instruction, State> {
  return {
    lattice,
    flowsTo: (instruction) => cfg.directPredecessors(instruction),
    transfer: (state, _, predecessor) => transfer(predecessor, state),
  };
}
