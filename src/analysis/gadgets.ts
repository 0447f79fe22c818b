// Finds the gadgets of a function: the pairs of a source and a sink that its value can reach through registers.
// Fences play no part here, so adding one never changes the pairs.
import { groupInRows, type EdgeList } from './digraph.js';
import { unitsRead, type Flow } from './flow.js';
import { EMPTY, SourceSets, type SourceSet } from './source-sets.js';

export interface Gadgets {
  readonly sets: SourceSets;
  /** The step of each source. */
  readonly sourceSteps: readonly number[];
  /** For each step, its number as a source, or -1. Loads that reach no sink are not sources. */
  readonly sourceAt: Int32Array;
  /** For each step, the sources that it is a sink of. */
  readonly sourcesOf: Int32Array;
}

/** Values, with an edge from each to those it is computed from. Value 0 is every value that is not loaded. */
class ValueGraph {
  readonly edges: EdgeList = { from: [], to: [] };
  /** For each value, the step that loads it, or -1. */
  readonly loadedBy: number[] = [-1];
  /** For each step that is a sink, the value that it transmits. */
  readonly transmitted: Int32Array;
  /** By block and unit: the value on entry, once something asks for it, and the value on exit, or -1 if unwritten. */
  private readonly onEntry: Int32Array;
  private readonly onExit: Int32Array;
  private readonly unresolved: number[] = [];
  private readonly units: number;

  constructor(private readonly flow: Flow) {
    this.units = unitsRead(flow);
    this.transmitted = new Int32Array(flow.effects.length);
    this.onEntry = new Int32Array(flow.blocks.length * this.units);
    this.onExit = new Int32Array(flow.blocks.length * this.units).fill(-1);
    for (let block = 0; block < flow.blocks.length; block++) this.walk(block);
    this.linkBlocks();
  }

  private newValue(loadedBy: number): number {
    return this.loadedBy.push(loadedBy) - 1;
  }

  private link(value: number, input: number): void {
    if (input === 0) return;
    this.edges.from.push(value);
    this.edges.to.push(input);
  }

  /** The value in a (block, unit) slot as far as the block has been walked. */
  private read(slot: number): number {
    if (this.onExit[slot] >= 0) return this.onExit[slot];
    if (this.onEntry[slot] === 0) {
      this.onEntry[slot] = this.newValue(-1);
      this.unresolved.push(slot);
    }
    return this.onEntry[slot];
  }

  /** Adds the contents of `units` to `value`, a value of this step's own making, or 0 to make one when needed. */
  private combine(value: number, base: number, units: readonly number[]): number {
    let previous = 0;
    for (const unit of units) {
      const input = this.read(base + unit);
      if (input === 0 || input === previous) continue;
      if (value === 0) value = this.newValue(-1);
      this.link(value, (previous = input));
    }
    return value;
  }

  private walk(block: number): void {
    const { first, end } = this.flow.blocks[block];
    const base = block * this.units;
    const results: number[] = [];
    for (let step = first; step < end; step++) {
      const { sinks, transfers } = this.flow.effects[step];
      for (const { units } of sinks) this.transmitted[step] = this.combine(this.transmitted[step], base, units);
      for (let index = 0; index < transfers.length; index++) {
        results[index] = this.combine(transfers[index].loaded ? this.newValue(step) : 0, base, transfers[index].from);
      }
      for (let index = 0; index < transfers.length; index++) {
        for (const unit of transfers[index].to) if (unit < this.units) this.onExit[base + unit] = results[index];
      }
    }
  }

  private linkBlocks(): void {
    const predecessors: number[][] = this.flow.blocks.map(() => []);
    for (const [block, { successors }] of this.flow.blocks.entries())
      for (const successor of successors) predecessors[successor].push(block);
    while (this.unresolved.length > 0) {
      const slot = this.unresolved.pop()!;
      const unit = slot % this.units;
      for (const block of predecessors[(slot - unit) / this.units])
        this.link(this.onEntry[slot], this.read(block * this.units + unit));
    }
  }
}

export function findGadgets(flow: Flow): Gadgets {
  const { edges, loadedBy, transmitted } = new ValueGraph(flow);
  const inputs = groupInRows(loadedBy.length, edges.from, edges.to);

  const feedsSink = new Uint8Array(loadedBy.length);
  const worklist = Array.from(transmitted.filter((value) => value !== 0));
  while (worklist.length > 0) {
    const value = worklist.pop()!;
    if (feedsSink[value]) continue;
    feedsSink[value] = 1;
    for (let edge = inputs.offsets[value]; edge < inputs.offsets[value + 1]; edge++) worklist.push(inputs.items[edge]);
  }

  const sets = new SourceSets();
  const sourceSteps: number[] = [];
  const sourceAt = new Int32Array(flow.effects.length).fill(-1);
  const seeds = loadedBy.map((step, value): SourceSet => {
    if (step < 0 || !feedsSink[value]) return EMPTY;
    if (sourceAt[step] < 0) sourceAt[step] = sourceSteps.push(step) - 1;
    return sets.singleton(sourceAt[step]);
  });
  const origins = sets.gather(inputs, seeds);
  return { sets, sourceSteps, sourceAt, sourcesOf: transmitted.map((value) => origins[value]) };
}
