// Directed graphs in flat arrays, and their strongly connected components.
import type { Flow } from './flow.js';

/** The items of row `r` are `items[offsets[r]]` up to, but without, `items[offsets[r + 1]]`. */
export interface Rows {
  readonly offsets: Int32Array;
  readonly items: Int32Array;
}

/** Groups `values[i]` under `keys[i]`, in order. Without `values`, groups the indices. */
export function groupInRows(rowCount: number, keys: ArrayLike<number>, values?: ArrayLike<number>): Rows {
  const offsets = new Int32Array(rowCount + 2);
  for (let index = 0; index < keys.length; index++) offsets[keys[index] + 2]++;
  for (let row = 2; row < offsets.length; row++) offsets[row] += offsets[row - 1];
  const items = new Int32Array(keys.length);
  for (let index = 0; index < keys.length; index++) items[offsets[keys[index] + 1]++] = values ? values[index] : index;
  return { offsets: offsets.subarray(0, rowCount + 1), items };
}

export function rowOf({ offsets, items }: Rows, row: number): Int32Array {
  return items.subarray(offsets[row], offsets[row + 1]);
}

export interface EdgeList {
  readonly from: number[];
  readonly to: number[];
}

/** The control-flow edges between steps that `keep` accepts. */
export function stepEdges({ blocks }: Flow, keep: (from: number, to: number) => boolean): EdgeList {
  const edges: EdgeList = { from: [], to: [] };
  const add = (from: number, to: number): void => {
    if (!keep(from, to)) return;
    edges.from.push(from);
    edges.to.push(to);
  };
  for (const { first, end, successors } of blocks) {
    for (let step = first + 1; step < end; step++) add(step - 1, step);
    for (const successor of successors) add(end - 1, blocks[successor].first);
  }
  return edges;
}

/**
 * Visits each strongly connected component after all those it has edges to (Tarjan's algorithm, without recursion).
 * The component is `members[start]` up to, but without, `members[end]`.
 */
export function forEachComponent(
  { offsets, items }: Rows,
  visit: (members: Int32Array, start: number, end: number) => void,
): void {
  const count = offsets.length - 1;
  const DONE = 0x7fffffff;
  const scratch = new Int32Array(5 * count);
  const [order, low, nextEdge, path, pending] = [0, 1, 2, 3, 4].map((part) =>
    scratch.subarray(part * count, (part + 1) * count),
  );
  let visited = 0;
  let pendingCount = 0;
  for (let root = 0; root < count; root++) {
    if (order[root] !== 0) continue;
    let depth = 0;
    path[0] = root;
    while (depth >= 0) {
      const node = path[depth];
      if (order[node] === 0) {
        order[node] = low[node] = ++visited;
        nextEdge[node] = offsets[node];
        pending[pendingCount++] = node;
      }
      if (nextEdge[node] < offsets[node + 1]) {
        const next = items[nextEdge[node]++];
        if (order[next] === 0) path[++depth] = next;
        else if (order[next] < low[node]) low[node] = order[next];
        continue;
      }
      if (--depth >= 0 && low[node] < low[path[depth]]) low[path[depth]] = low[node];
      if (low[node] !== order[node]) continue;
      const end = pendingCount;
      do order[pending[--pendingCount]] = DONE;
      while (pending[pendingCount] !== node);
      visit(pending, pendingCount, end);
    }
  }
}

/** The items in groups that lead to each other, each group after those that it leads to. */
export function componentsOf<Item>(items: readonly Item[], successorsOf: (item: Item) => readonly Item[]): Item[][] {
  const numbers = new Map(items.map((item, index) => [item, index]));
  const successors = items.map(successorsOf);
  const from = successors.flatMap((row, index) => row.map(() => index));
  const to = successors.flatMap((row) => row.map((item) => numbers.get(item)!));
  const groups: Item[][] = [];
  forEachComponent(groupInRows(items.length, from, to), (members, start, end) => {
    groups.push(Array.from(members.subarray(start, end), (index) => items[index]));
  });
  return groups;
}
