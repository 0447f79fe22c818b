// The gadget graph for value paths. Its nodes are values, so every path from a source to a sink is a gadget's. A fence
// cuts all the values that pass it at once, so the edges of one place form a bundle.
import type { Effect, Unit } from '../x86/effect.js';
import { Mark, type EditableFlow, type Flow, type FlowBlock } from './flow.js';
import { fenceCost, GraphBuilder, type GadgetGraph } from './gadget-graph.js';
import { EMPTY, SourceSets } from './source-sets.js';
import {
  loadedBy,
  neededUnits,
  setOf,
  sinksOf,
  unfencedUnits,
  unitsIn,
  type Needed,
  type UnitSet,
} from './unit-sets.js';

/** Which values are on their way from a load to a sink. */
export interface OpenValues {
  /** The steps that an unfenced value reaches as a sink. */
  readonly sinks: readonly number[];
  /** For each step, the units that may hold an unfenced value before it. */
  readonly unfenced: readonly UnitSet[];
  readonly needed: readonly Needed[];
  readonly fencedBefore: Uint8Array;
}

/** `fencedBefore` marks the steps that have a fence in front of them that is not part of `flow`. */
export function findOpenValues(flow: Flow, fencedBefore: Uint8Array): OpenValues | undefined {
  const unfenced = unfencedUnits(flow, 0n, true, fencedBefore).map((set, step) => (fencedBefore[step] ? 0n : set));
  const sinks = [...flow.effects.keys()].filter((step) => unfenced[step] & sinksOf(flow.effects[step]));
  return sinks.length === 0 ? undefined : { sinks, unfenced, needed: neededUnits(flow, fencedBefore), fencedBefore };
}

/** The node of the value in each unit that holds an open one. */
type Holders = Map<Unit, number>;

class ValueGraphBuilder {
  private readonly builder = new GraphBuilder();
  private readonly sets = new SourceSets();
  /** Any source will do for any sink, so all have one number. */
  private readonly anySource = this.sets.singleton(0);
  private readonly isSink: ReadonlySet<number>;

  constructor(
    private readonly flow: EditableFlow,
    private readonly open: OpenValues,
  ) {
    this.isSink = new Set(open.sinks);
  }

  /** A later place in a block is as good unless a sink comes between, and an earlier one unless a source does. */
  private placesIn({ first, end }: FlowBlock): Set<number> {
    const { flow, open } = this;
    const places: number[] = [];
    let [hasNewValue, hadSink] = [true, true];
    for (let step = first; step < end; step++) {
      if (hasNewValue && flow.marks[step] & Mark.placeable) {
        if (!hadSink) places.pop();
        places.push(step);
        [hasNewValue, hadSink] = [false, false];
      }
      hadSink ||= this.isSink.has(step);
      hasNewValue ||= (loadedBy(flow.effects[step]) & open.needed[step].after) !== 0n;
    }
    return new Set(places);
  }

  private join(node: number, inputs: Iterable<number>): number {
    for (const input of inputs) this.builder.addEdge(input, node, Infinity, -1);
    return node;
  }

  private cross(holders: Holders, step: number, cost: number): void {
    const { builder } = this;
    const beyond = new Map<number, number>();
    const lead = builder.edgeCount;
    for (const [unit, node] of holders) {
      if (!beyond.has(node)) {
        beyond.set(node, builder.addNode(-1, EMPTY));
        builder.addEdge(node, beyond.get(node)!, cost, step, lead);
      }
      holders.set(unit, beyond.get(node)!);
    }
  }

  private execute(holders: Holders, { sinks, transfers }: Effect, step: number): void {
    const { builder } = this;
    const needed = this.open.needed[step].after;
    const valuesIn = (units: readonly Unit[]): Set<number> => new Set(units.flatMap((unit) => holders.get(unit) ?? []));
    if (this.isSink.has(step))
      this.join(builder.addNode(-1, this.anySource), valuesIn(sinks.flatMap(({ units }) => units)));
    let source: number | undefined;
    const results = transfers.map(({ from, to, loaded }): number | undefined => {
      if ((setOf(to) & needed) === 0n) return undefined;
      // A path through a load holds one that starts there, so what else goes into the value does not matter.
      if (loaded) return (source ??= builder.addNode(0, EMPTY));
      const inputs = [...valuesIn(from)];
      return inputs.length > 1 ? this.join(builder.addNode(-1, EMPTY), inputs) : inputs[0];
    });
    for (const [index, result] of results.entries()) {
      for (const unit of transfers[index].to) {
        if (result === undefined) holders.delete(unit);
        else holders.set(unit, result);
      }
    }
  }

  build(frequencies: Float64Array): GadgetGraph {
    const { flow, open, builder } = this;
    const entries = flow.blocks.map(({ first }): Holders => {
      const units = unitsIn(open.unfenced[first] & open.needed[first].before);
      return new Map(units.map((unit) => [unit, builder.addNode(-1, EMPTY)]));
    });
    for (const [index, block] of flow.blocks.entries()) {
      const holders = new Map(entries[index]);
      const places = this.placesIn(block);
      for (let step = block.first; step < block.end; step++) {
        if (places.has(step)) {
          const { before } = open.needed[step];
          for (const unit of holders.keys()) if ((setOf([unit]) & before) === 0n) holders.delete(unit);
          this.cross(holders, step, fenceCost(frequencies[index]));
        }
        if (open.fencedBefore[step]) holders.clear();
        this.execute(holders, flow.effects[step], step);
        if (flow.effects[step].fence) holders.clear();
      }
      for (const successor of block.successors)
        for (const [unit, node] of entries[successor]) if (holders.has(unit)) this.join(node, [holders.get(unit)!]);
    }
    return builder.finish(this.sets);
  }
}

export function buildValueGraph(flow: EditableFlow, open: OpenValues, frequencies: Float64Array): GadgetGraph {
  return new ValueGraphBuilder(flow, open).build(frequencies);
}
