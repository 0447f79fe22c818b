// An exact minimum-weight multicut: choose edges so that every gadget path holds one, at the least weight.
// The greedy cut settles each part where it meets its own lower bound. For the others:
// 1. Solve the linear relaxation over the paths known so far.
// 2. Add the paths that its solution leaves open, and go to 1.
// 3. When none is left, the solution is optimal if it is whole. If not, demand whole numbers, and go to 1.
import type * as HighsPackage from 'highs';
import type { GadgetGraph } from '../analysis/gadget-graph.js';
import { loadPackage } from '../support/packages.js';
import { cutGreedily, summarise, type PartCut } from './greedy.js';
import { weightOf } from './parts.js';
import { ShortPaths } from './short-paths.js';
import { meetsBound, type Strategy } from './strategy.js';
import { WorkingCut } from './working-cut.js';

type Highs = Awaited<ReturnType<typeof HighsPackage.default>>;
type Model = HighsPackage.Model;

/** Units of work per function. A unit is about one pass of the solver over a hundred constraints. */
export const DEFAULT_BUDGET = 5_000_000;

/** The heaviest edge that a better cut could use is scaled to this, far above the solver's tolerances. */
const COST_SCALE = 1e6;

class PartSolver {
  private readonly columnOf: Map<number, number>;
  private readonly scale: number;
  private rows = 0;
  private whole = false;

  constructor(
    private readonly highs: Highs,
    private readonly model: Model,
    private readonly graph: GadgetGraph,
    private readonly best: PartCut,
    private readonly searches: { paths: ShortPaths; cut: WorkingCut },
    private budget: number,
  ) {
    const { edges } = best.part;
    const ceiling = weightOf(graph, best.edges);
    this.columnOf = new Map(edges.map((edge, column) => [edge, column]));
    this.scale = COST_SCALE / ceiling;
    model.options.set({ output_flag: false, presolve: 'off', mip_rel_gap: 1e-7 });
    model.addVars(
      edges.map(() => 0),
      edges.map(() => 1),
    );
    // An edge dearer than the greedy cut is in no better one; capping it keeps the costs in range.
    for (const [column, edge] of edges.entries())
      model.changeColCost(column, Math.min(graph.weight[edge], 2 * ceiling) * this.scale);
  }

  /** Improves `best` as far as the budget allows, and returns what is left of that. */
  solve(): number {
    const { best, graph, searches } = this;
    for (let paths = best.paths; !meetsBound(weightOf(graph, best.edges), best.lowerBound);) {
      this.require(paths);
      const shares = this.run();
      if (!shares) return 0;
      for (const [column, edge] of best.part.edges.entries())
        searches.paths.share[edge] = this.whole ? Math.round(shares[column]) : Math.max(shares[column], 0);
      const workBefore = searches.paths.work;
      paths = best.part.sinks.flatMap((sink) => searches.paths.to(sink));
      this.budget -= (searches.paths.work - workBefore) / 100;
      if (paths.length > 0) continue;
      // The cut that takes every edge with a share is valid, and is the optimum where the shares are whole.
      this.offer(best.part.edges.filter((edge) => searches.paths.share[edge] > 1e-9));
      if (this.whole) break;
      this.demandWholeNumbers();
    }
    return this.budget;
  }

  private require(paths: readonly number[][]): void {
    if (paths.length === 0) return;
    const starts = new Int32Array(paths.length + 1);
    for (const [row, path] of paths.entries()) starts[row + 1] = starts[row] + path.length;
    const indices = Int32Array.from(paths.flat(), (edge) => this.columnOf.get(edge)!);
    this.model.addRows({
      lower: new Float64Array(paths.length).fill(1),
      upper: new Float64Array(paths.length).fill(this.highs.infinity),
      matrix: {
        format: 'csr',
        numRows: paths.length,
        numCols: this.columnOf.size,
        starts,
        indices,
        values: new Float64Array(indices.length).fill(1),
      },
    });
    this.rows += paths.length;
  }

  private demandWholeNumbers(): void {
    this.whole = true;
    this.model.options.set({ presolve: 'on' });
    for (const column of this.columnOf.values())
      this.model.changeColIntegrality(column, this.highs.constants.variableType.integer);
  }

  /** The optimal shares, or nothing if the budget ends first. */
  private run(): ArrayLike<number> | undefined {
    const { model } = this;
    const perIteration = 1 + this.rows / 100;
    const perNode = 100 * perIteration;
    // Branch and bound has no limit on its work at the root, so that is paid for up front.
    this.budget -= (this.whole ? 10 : 0.1) * perNode;
    if (this.budget <= 0) return undefined;
    const allowance = (price: number): number => Math.min(Math.ceil(this.budget / price), 2 ** 31 - 1);
    model.options.set(
      this.whole
        ? { simplex_iteration_limit: 2 ** 31 - 1, mip_max_nodes: allowance(perNode) }
        : { simplex_iteration_limit: allowance(perIteration) },
    );
    model.run();
    this.budget -= Math.max(Number(model.info.get('simplex_iteration_count')), 0) * perIteration;
    if (model.getModelStatus() !== this.highs.constants.modelStatus.optimal) return undefined;
    const bound = this.whole ? Number(model.info.get('mip_dual_bound')) : model.getObjectiveValue();
    this.best.lowerBound = Math.max(this.best.lowerBound, bound / this.scale);
    return model.getSolution().colValue;
  }

  private offer(edges: number[]): void {
    const { cut } = this.searches;
    for (const edge of edges) cut.isCut[edge] = 1;
    cut.prune(edges);
    const kept = edges.filter((edge) => cut.isCut[edge]);
    for (const edge of edges) cut.isCut[edge] = 0;
    if (weightOf(this.graph, kept) < weightOf(this.graph, this.best.edges)) this.best.edges = kept;
  }
}

export function optimal(budget: number = DEFAULT_BUDGET): Strategy {
  let solver: Promise<Highs> | undefined;
  return {
    name: 'optimal',
    cutsValuePaths: true,
    async cut(request) {
      const graph = request.graph();
      const cuts = cutGreedily(graph);
      const gap = (cut: PartCut): number => weightOf(graph, cut.edges) - cut.lowerBound;
      const isSettled = (cut: PartCut): boolean =>
        cut.paths.length === 0 || meetsBound(weightOf(graph, cut.edges), cut.lowerBound);
      const searches = { paths: new ShortPaths(graph), cut: new WorkingCut(graph) };
      let left = budget;
      for (const cut of cuts.filter((candidate) => !isSettled(candidate)).sort((a, b) => gap(b) - gap(a))) {
        if (left <= 0) break;
        const highs = await (solver ??= loadPackage<typeof HighsPackage.default>('highs')());
        left = highs.withModel((model) => new PartSolver(highs, model, graph, cut, searches, left).solve());
      }
      const shortfall = cuts.every(isSettled)
        ? undefined
        : `the work budget of ${budget} ran out, so this is the best valid cut found, not a proved optimum; raise --budget to go on`;
      return { ...summarise(graph, cuts), shortfall };
    },
  };
}
