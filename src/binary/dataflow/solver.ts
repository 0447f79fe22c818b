// The one dataflow solver for analyses of instructions. It finds the least fixed point with a worklist.
//
// An analysis supplies a direction, a lattice and a transfer function. The solver starts from the seeds that it is given,
// and visits only the nodes to which more than bottom flows. So a question about one instruction costs only as much as the
// code that bears on it, and not the whole file.
import type { Lattice } from './lattices.js';

export interface DataflowAnalysis<Node, State> {
  readonly lattice: Lattice<State>;
  /**
   * The direction, as the nodes to which a node's state flows: its successors in a forward analysis, its predecessors in
   * a backward one, and the users of a value in a sparse one.
   */
  flowsTo(node: Node): Iterable<Node>;
  /** What the state at `from` contributes to the state at `to`. It must be monotone. Bottom stops the flow. */
  transfer(state: State, from: Node, to: Node): State;
  /** Needed where several objects may stand for one node. It gives them one key. */
  keyOf?(node: Node): unknown;
  /** The order in which changed nodes are visited. By default it is breadth-first, which visits the nearest first. */
  readonly order?: 'breadth-first' | 'depth-first';
}

export type Seeds<Node, State> = Iterable<readonly [Node, State]>;

export class Solver<Node, State> {
  private readonly cells = new Map<unknown, { readonly node: Node; state: State }>();
  /** The nodes whose state has changed since it last flowed on. Those before `head` have been visited. */
  private worklist: Node[] = [];
  private head = 0;

  constructor(
    private readonly analysis: DataflowAnalysis<Node, State>,
    seeds: Seeds<Node, State> = [],
  ) {
    for (const [node, state] of seeds) this.add(node, state);
  }

  private keyOf(node: Node): unknown {
    return this.analysis.keyOf ? this.analysis.keyOf(node) : node;
  }

  stateAt(node: Node): State {
    const cell = this.cells.get(this.keyOf(node));
    return cell ? cell.state : this.analysis.lattice.bottom;
  }

  /** Each node whose state is more than bottom, in the order in which they were first reached. */
  reached(): Iterable<{ readonly node: Node; readonly state: State }> {
    return this.cells.values();
  }

  /** Joins a state into a node's. More may be added after a run, and the next run then goes on from there. */
  add(node: Node, state: State): void {
    const { lattice } = this.analysis;
    const key = this.keyOf(node);
    const cell = this.cells.get(key);
    const old = cell ? cell.state : lattice.bottom;
    const joined = lattice.join(old, state);
    if (joined === old) return;
    if (cell) cell.state = joined;
    else this.cells.set(key, { node, state: joined });
    this.worklist.push(node);
  }

  /** Visits one changed node, and returns it. Returns undefined at the fixed point. A search can so stop early. */
  step(): Node | undefined {
    if (this.head === this.worklist.length) {
      this.worklist = [];
      this.head = 0;
      return undefined;
    }
    const { analysis } = this;
    const node = analysis.order === 'depth-first' ? this.worklist.pop()! : this.worklist[this.head++];
    for (const next of analysis.flowsTo(node)) this.add(next, analysis.transfer(this.stateAt(node), node, next));
    return node;
  }

  /** Runs to the fixed point. */
  run(): this {
    while (this.step() !== undefined);
    return this;
  }
}
