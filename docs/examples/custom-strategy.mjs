// Lists the gadgets of a MIR file, then fences every one directly before its sink: node custom-strategy.mjs IN.mir
import { readFileSync } from 'node:fs';
import { analyse, harden, parse } from 'mirfence';

const module = parse(readFileSync(process.argv[2]));
for (const fn of analyse(module)) {
  for (const { source, sink } of fn.gadgets()) console.log(`${fn.name}: line ${source.line} -> line ${sink.line}`);
}

/** @type {import('mirfence').Plugin} */
const beforeSinks = {
  name: 'before-sinks',
  cut({ edges, gadgets }) {
    const sinks = new Set(gadgets.map(({ sink }) => sink));
    return [...edges.keys()].filter((edge) => sinks.has(edges[edge].to) && edges[edge].cost < Infinity);
  },
};

for (const strategy of [beforeSinks, 'greedy']) {
  const { report } = await harden(module, { strategy });
  console.log(`${report.strategy}: cost ${Math.round(report.functions.reduce((sum, { cost }) => sum + cost, 0))}`);
}
