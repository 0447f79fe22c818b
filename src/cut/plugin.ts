// Optimisation plugins: the interface that users implement, and the strategies that call them.
// A plugin's answer is validated, and the pass checks what is left open, so no plugin can leave a gadget open.
import type { GadgetGraph } from '../analysis/gadget-graph.js';
import { GADGET_EDGE, MAX_LISTED_GADGETS, TooManyGadgets, type LlvmGraph } from '../analysis/llvm-graph.js';
import { EMPTY } from '../analysis/source-sets.js';
import { causeOf, MirfenceError } from '../support/diagnostics.js';
import type { Cut, Strategy } from './strategy.js';

export interface PluginEdge {
  readonly from: number;
  readonly to: number;
  /** Estimated runs per call of a fence on this edge. `Infinity` where no fence can go. */
  readonly cost: number;
}

/** The part of one function that its open gadgets run through. Nodes are numbered from 0. */
export interface PluginGraph {
  readonly functionName: string;
  readonly nodeCount: number;
  /** Control-flow edges. */
  readonly edges: readonly PluginEdge[];
  /** Every path of one or more edges from `source` to `sink` must hold a cut edge. The two can be the same node. */
  readonly gadgets: readonly { readonly source: number; readonly sink: number }[];
}

export interface Plugin {
  readonly name?: string;
  /** Returns indices into `graph.edges`. It is called again while gadgets are left; cutting nothing gives up. */
  cut(graph: PluginGraph): readonly number[] | Promise<readonly number[]>;
}

/** The arguments of LLVM's `optimize_cut`: compressed rows, with gadget edges valued -1. */
export interface NativeGraph {
  readonly nodes: Uint32Array;
  readonly edges: Uint32Array;
  readonly values: Int32Array;
}

export interface NativeAnswer {
  readonly status: number;
  readonly cuts: Int32Array;
}

function reachableGadgets({ nodeCount, sourceAt, sourcesOf, sets, outgoing, to }: GadgetGraph): PluginGraph['gadgets'] {
  const nodeOfSource = new Map(sourceAt.map((source, node) => [source, node]));
  const successors = { offsets: outgoing.offsets, items: outgoing.items.map((edge) => to[edge]) };
  const awaited = sets.gather(successors, sourcesOf);
  const gadgets: { source: number; sink: number }[] = [];
  const seenFrom = new Int32Array(nodeCount).fill(-1);
  for (const [source, start] of nodeOfSource) {
    if (source < 0) continue;
    const queue = [start];
    for (const node of queue) {
      for (let at = successors.offsets[node]; at < successors.offsets[node + 1]; at++) {
        const next = successors.items[at];
        if (seenFrom[next] === source || !sets.has(awaited[next], source)) continue;
        seenFrom[next] = source;
        queue.push(next);
        if (sourcesOf[next] !== EMPTY && sets.has(sourcesOf[next], source)) gadgets.push({ source: start, sink: next });
      }
    }
    if (gadgets.length > MAX_LISTED_GADGETS)
      throw new TooManyGadgets(`it has more than ${MAX_LISTED_GADGETS} gadgets to list`);
  }
  return gadgets;
}

function failure(name: string, functionName: string, what: string): MirfenceError {
  return new MirfenceError(`plugin '${name}' failed on function '${functionName}': ${what}`);
}

async function call<Answer>(name: string, functionName: string, run: () => Answer | Promise<Answer>): Promise<Answer> {
  try {
    return await run();
  } catch (error) {
    throw failure(name, functionName, causeOf(error));
  }
}

export function pluginStrategy(plugin: Plugin): Strategy {
  const name = plugin.name ?? 'custom';
  return {
    name,
    async cut(request): Promise<Cut> {
      const { functionName } = request;
      const graph = request.graph();
      const edges = graph.from.map((from, edge): PluginEdge => ({
        from,
        to: graph.to[edge],
        cost: graph.weight[edge],
      }));
      const gadgets = reachableGadgets(graph);
      const answer: unknown = await call(name, functionName, () =>
        plugin.cut({ functionName, nodeCount: graph.nodeCount, edges, gadgets }),
      );
      if (!Array.isArray(answer))
        throw failure(
          name,
          functionName,
          `it returned ${answer === null ? 'null' : typeof answer}, not an array of edge indices`,
        );
      return {
        positions: Array.from(answer as unknown[], (edge) => {
          if (typeof edge !== 'number' || graph.weight[edge] === undefined) {
            throw failure(
              name,
              functionName,
              `it returned ${typeof edge === 'number' ? edge : `a value of type ${typeof edge}`}, which is not the index of one of the ${graph.from.length} edges`,
            );
          }
          if (graph.weight[edge] === Infinity)
            throw failure(name, functionName, `it cut edge ${edge}, where no fence can go`);
          return graph.position[edge];
        }),
      };
    },
  };
}

function compress({ steps, gadgets, edges }: LlvmGraph): { graph: NativeGraph; positions: number[] } {
  const [nodes, targets, values, positions]: number[][] = [[], [], [], []];
  let next = 0;
  for (let node = 0; node < steps.length; node++) {
    nodes.push(targets.length);
    const add = (to: number, value: number, position: number): void => {
      targets.push(to);
      values.push(value);
      positions.push(position);
    };
    for (const sink of gadgets[node]) add(sink, GADGET_EDGE, -1);
    for (; edges[next]?.from === node; next++) add(edges[next].to, edges[next].depth, edges[next].position);
  }
  return {
    graph: {
      nodes: Uint32Array.from([...nodes, targets.length]),
      edges: Uint32Array.from(targets),
      values: Int32Array.from(values),
    },
    positions,
  };
}

export function nativeStrategy(name: string, optimizeCut: (graph: NativeGraph) => Promise<NativeAnswer>): Strategy {
  return {
    name,
    async cut(request): Promise<Cut> {
      const { graph, positions } = compress(request.llvmGraph());
      const { status, cuts } = await call(name, request.functionName, () => optimizeCut(graph));
      if (status < 0) return { positions: [], shortfall: `it gave up with status ${status}` };
      const gadget = cuts.findIndex((cut, edge) => cut !== 0 && graph.values[edge] === GADGET_EDGE);
      if (gadget >= 0)
        throw failure(name, request.functionName, `it cut edge ${gadget}, which is a gadget, not a control-flow edge`);
      return { positions: positions.filter((position, edge) => cuts[edge] !== 0 && position >= 0) };
    },
  };
}
