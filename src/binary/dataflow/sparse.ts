// Sparse dataflow: a graph of values, each defined in terms of others, as in SSA form. The graph is built on demand,
// backwards from the value that is asked about, and the solver then propagates states from definitions to their users.
import type { Lattice } from './lattices.js';
import { Solver } from './solver.js';

export interface ValueNode<State> {
  readonly users: ValueNode<State>[];
  /** Computes its state from those of its operands. A node without this is a phi: the join of its operands. */
  readonly evaluate?: () => State;
}

export class SparseGraph<State> {
  private readonly solver: Solver<ValueNode<State>, State>;
  /** The phis whose operands have not been looked for yet. */
  private readonly unexpanded: { phi: ValueNode<State>; findOperands: () => readonly ValueNode<State>[] }[] = [];

  constructor(lattice: Lattice<State>) {
    this.solver = new Solver<ValueNode<State>, State>({
      lattice,
      flowsTo: ({ users }) => users,
      transfer: (state, _, user) => (user.evaluate ? user.evaluate() : state),
      order: 'depth-first',
    });
  }

  private addOperands(phi: ValueNode<State>, operands: readonly ValueNode<State>[]): void {
    for (const operand of operands) {
      operand.users.push(phi);
      this.solver.add(phi, this.solver.stateAt(operand));
    }
  }

  constant(state: State): ValueNode<State> {
    const node = { users: [] };
    this.solver.add(node, state);
    return node;
  }

  /** A value that may be any of its operands. */
  phi(operands: readonly ValueNode<State>[]): ValueNode<State> {
    const phi = { users: [] };
    this.addOperands(phi, operands);
    return phi;
  }

  /** A phi whose operands are found later. That lets the graph have cycles, and keeps the call stack shallow. */
  lazyPhi(findOperands: () => readonly ValueNode<State>[]): ValueNode<State> {
    const phi = { users: [] };
    this.unexpanded.push({ phi, findOperands });
    return phi;
  }

  /** A value that a transfer function computes from its operands. */
  computed(operands: readonly ValueNode<State>[], transfer: (...states: State[]) => State): ValueNode<State> {
    const evaluate = (): State => transfer(...operands.map((operand) => this.solver.stateAt(operand)));
    const node = { users: [], evaluate };
    for (const operand of operands) operand.users.push(node);
    this.solver.add(node, evaluate());
    return node;
  }

  /** Completes the graph, and returns the node's state at the fixed point. Later questions reuse the work. */
  solve(node: ValueNode<State>): State {
    for (let next = this.unexpanded.pop(); next; next = this.unexpanded.pop())
      this.addOperands(next.phi, next.findOperands());
    return this.solver.run().stateAt(node);
  }
}
