// What an analysis of instructions is given.
import type { Module } from '../module/module.js';
import type { Cfg } from './cfg.js';

/** A file with a control-flow graph: the finished one, or during code discovery the part that is found so far. */
export interface BinaryContext extends Module {
  readonly cfg: Cfg;
}

/** Whether an instruction starts here, according to the graph or to the linear sweep. */
export function isInstructionBoundary({ cfg, references }: BinaryContext, address: number): boolean {
  return cfg.has(address) || references.isSwept(address);
}
