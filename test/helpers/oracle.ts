// The property by brute force, on generated functions. A place for a fence is named `block:index`.

function graphOf(program) {
  const nodes = new Map([['arguments', { ...program.arguments, next: ['0:0'] }]]);
  for (const [block, { body, terminators, successors }] of program.blocks.entries()) {
    const steps = [...body, ...terminators, { reads: [], writes: [], sinks: [] }];
    for (const [index, step] of steps.entries()) {
      nodes.set(`${block}:${index}`, {
        ...step,
        next: index + 1 < steps.length ? [`${block}:${index + 1}`] : successors.map((next) => `${next}:0`),
      });
    }
  }
  return nodes;
}

/** Follows one source's value through every state of (instruction, register part). With `places`, fences stop it. */
function sinksOf(nodes, source, places) {
  const sinks = new Set();
  const states = new Set(
    nodes.get(source).next.flatMap((next) => nodes.get(source).writes.map((part) => `${next} ${part}`)),
  );
  for (const state of states) {
    const [name, part] = state.split(' ');
    const { reads, writes, sinks: transmitted, next, fence } = nodes.get(name);
    if (places?.includes(name)) continue;
    if (transmitted.includes(part)) sinks.add(name);
    if (places && fence) continue;
    const parts = [...(writes.includes(part) ? [] : [part]), ...(reads.includes(part) ? writes : [])];
    for (const successor of next) for (const each of parts) states.add(`${successor} ${each}`);
  }
  return sinks;
}

export function oracleFor(program, paths = 'all') {
  const nodes = graphOf(program);
  const gadgets = [...nodes].filter(([, { loads }]) => loads).map(([source]) => [source, sinksOf(nodes, source)]);
  return {
    gadgetCount: gadgets.reduce((sum, [, sinks]) => sum + sinks.size, 0),
    places: program.blocks.flatMap(({ body }, block) =>
      Array.from({ length: body.length + 1 }, (_, index) => `${block}:${index}`),
    ),
    /** How many gadgets are open with a fence added at each of `places`. */
    countOpen(places) {
      if (paths === 'value') return gadgets.reduce((sum, [source]) => sum + sinksOf(nodes, source, places).size, 0);
      let open = 0;
      for (const [source, sinks] of gadgets) {
        const reached = new Set(nodes.get(source).next);
        for (const name of reached) {
          if (places.includes(name)) continue;
          if (sinks.has(name)) open++;
          if (!nodes.get(name).fence) for (const next of nodes.get(name).next) reached.add(next);
        }
      }
      return open;
    },
  };
}

/** Where `hardened` has fences that `original` lacks. Throws if it differs in anything else. */
export function addedFences(original, hardened) {
  const wanted = original.split('\n');
  const places = [];
  let [at, block, index] = [0, 0, 0];
  for (const line of hardened.split('\n')) {
    if (line !== wanted[at]) {
      if (line !== '    LFENCE') throw new Error(`'${wanted[at]}' became '${line}'`);
      places.push(`${block}:${index}`);
      continue;
    }
    at++;
    if (line.startsWith('  bb.')) [block, index] = [parseInt(line.slice(5)), 0];
    else if (!/successors:|liveins:/.test(line)) index++;
  }
  if (at !== wanted.length) throw new Error(`'${wanted[at]}' was lost`);
  return places;
}

/** The least cost of a subset of `items` that `isValid` accepts, where adding an item never makes a subset invalid. */
export function cheapestSubset(items, costOf, isValid) {
  let best = Infinity;
  const search = (chosen, rest, cost) => {
    if (cost >= best || !isValid([...chosen, ...rest])) return;
    if (rest.length === 0) {
      best = cost;
      return;
    }
    search(chosen, rest.slice(1), cost);
    search([...chosen, rest[0]], rest.slice(1), cost + costOf(rest[0]));
  };
  search([], items, 0);
  return best;
}
