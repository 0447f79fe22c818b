// The loop nest: each strongly connected region is a loop, and its inner loops are what stays connected once the
// edges into its entries are removed. A loop with several entries is irreducible.
import { forEachComponent, groupInRows, type EdgeList } from './digraph.js';
import type { Flow } from './flow.js';

export interface Loop {
  readonly parent: Loop | undefined;
  /** How many loops with a single entry enclose it, itself included. LLVM counts only those. */
  readonly naturalDepth: number;
}

/** For each block, its innermost loop. */
export function findLoops({ blocks }: Flow): (Loop | undefined)[] {
  const innermost = new Array<Loop | undefined>(blocks.length).fill(undefined);
  const predecessors: number[][] = blocks.map(() => []);
  for (const [block, { successors }] of blocks.entries())
    for (const successor of successors) predecessors[successor].push(block);
  const isEntry = new Uint8Array(blocks.length);
  const regions: { members: number[]; loop: Loop | undefined }[] = [{ members: [...blocks.keys()], loop: undefined }];

  for (const { members, loop: parent } of regions) {
    const local = new Map(members.map((block, index) => [block, index]));
    const edges: EdgeList = { from: [], to: [] };
    for (const [index, block] of members.entries()) {
      for (const successor of blocks[block].successors) {
        if (isEntry[successor] || !local.has(successor)) continue;
        edges.from.push(index);
        edges.to.push(local.get(successor)!);
      }
    }
    forEachComponent(groupInRows(members.length, edges.from, edges.to), (found, start, end) => {
      const only = members[found[start]];
      if (end - start === 1 && (isEntry[only] || !blocks[only].successors.includes(only))) return;
      const inside = new Set(Array.from(found.subarray(start, end), (index) => members[index]));
      const entries = [...inside].filter((block) => predecessors[block].some((other) => !inside.has(other)));
      // An unreachable loop has no entry, and any block will do.
      for (const block of entries.length > 0 ? entries : [only]) isEntry[block] = 1;
      const loop: Loop = { parent, naturalDepth: (parent?.naturalDepth ?? 0) + (entries.length > 1 ? 0 : 1) };
      for (const block of inside) innermost[block] = loop;
      regions.push({ members: [...inside], loop });
    });
  }
  return innermost;
}

/** How many loops an edge from a block in `from` to a block in `to` leaves. */
export function loopsLeft(from: Loop | undefined, to: Loop | undefined): number {
  const enclosing = new Set<Loop>();
  for (let loop = to; loop; loop = loop.parent) enclosing.add(loop);
  let count = 0;
  for (let loop = from; loop && !enclosing.has(loop); loop = loop.parent) count++;
  return count;
}
