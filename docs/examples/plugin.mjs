// A small plugin: mirfence harden a.mir --plugin plugin.mjs
// For each gadget it finds one path that is still open, and cuts that path's cheapest edge.

/** @type {import('mirfence').Plugin['cut']} */
export function cut({ nodeCount, edges, gadgets }) {
  const leaving = Array.from({ length: nodeCount }, () => []);
  edges.forEach(({ from }, edge) => leaving[from].push(edge));
  const chosen = new Set();

  for (const { source, sink } of gadgets) {
    // For each node reached from the source, the cheapest edge on the way there.
    const cheapest = new Map();
    const queue = [[source, undefined]];
    for (const [node, best] of queue) {
      for (const edge of leaving[node].filter((each) => !chosen.has(each) && !cheapest.has(edges[each].to))) {
        const better = best === undefined || edges[edge].cost < edges[best].cost ? edge : best;
        cheapest.set(edges[edge].to, better);
        queue.push([edges[edge].to, better]);
      }
    }
    if (edges[cheapest.get(sink)]?.cost < Infinity) chosen.add(cheapest.get(sink));
  }
  return [...chosen];
}
