// Runs csmith and llvm-stress programs through `llc` and `cc`, across compilers and optimisation levels.
// Usage: npm run fuzz -- [--seeds 300] [--first 1] [--only NAME]
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { fuzzClang, fuzzCsmith, fuzzGcc, fuzzStress, fuzzTuned } from './lib/fuzz.mjs';

const { values } = parseArgs({
  options: {
    seeds: { type: 'string', default: '300' },
    first: { type: 'string', default: '1' },
    only: { type: 'string' },
  },
});
const ROUTES = {
  csmith: fuzzCsmith,
  'llvm-stress': fuzzStress,
  'cc-clang': fuzzClang,
  'cc-gcc': fuzzGcc,
  tune: fuzzTuned,
};
const generators = Object.entries(ROUTES).filter(([name]) => name === (values.only ?? name));
if (generators.length === 0 || !(Number(values.seeds) > 0))
  throw new Error(`usage: npm run fuzz -- [--seeds N] [--first N] [--only ${Object.keys(ROUTES).join('|')}]`);

for (const [name, fuzz] of generators) {
  const outcomes = {};
  for (let seed = Number(values.first); seed < Number(values.first) + Number(values.seeds); seed++) {
    const folder = mkdtempSync(join(tmpdir(), 'mirfence-fuzz-'));
    let outcome = 'FAILED';
    try {
      outcome = fuzz(seed, folder);
      rmSync(folder, { recursive: true });
    } catch (error) {
      console.error(`${name} seed ${seed} failed; its files are in ${folder}\n${error.message.slice(-1500)}`);
      process.exitCode = 1;
    }
    outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
  }
  for (const [outcome, count] of Object.entries(outcomes)) console.log(`${name}: ${count} ${outcome}`);
}
