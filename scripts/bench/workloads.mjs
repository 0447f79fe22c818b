// Builds and runs one workload four ways.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { MIRFENCE } from '../lib/tools.mjs';
import { countFences, emitWorkload, link, LLC_FLAGS } from '../lib/workloads.mjs';
import { race } from './measure.mjs';

export const COMPILERS = {
  'lvi-cfi only': ['llc-22', ...LLC_FLAGS],
  LLVM: ['llc-22', ...LLC_FLAGS, '-mattr=+lvi-load-hardening'],
  greedy: [MIRFENCE, 'llc', '--llc', 'llc-22', ...LLC_FLAGS],
  optimal: [MIRFENCE, 'llc', '--llc', 'llc-22', '--strategy', 'optimal', ...LLC_FLAGS],
};

const forEachCompiler = (value) =>
  Object.fromEntries(Object.keys(COMPILERS).map((compiler, index) => [compiler, value(compiler, index)]));

export function benchWorkload(folder, name, rounds) {
  const ir = emitWorkload(name, 22, join(folder, `${name}.ll`));
  const assembly = forEachCompiler((_, index) => join(folder, `${name}.${index}.s`));
  const compiles = race(
    forEachCompiler((compiler) => [...COMPILERS[compiler], ir, '-o', assembly[compiler]]),
    rounds,
  );
  const runs = race(
    forEachCompiler((compiler) => [link([assembly[compiler]], `${assembly[compiler]}.program`)]),
    rounds,
  );
  const counts = forEachCompiler((compiler) => countFences(assembly[compiler]));
  const fencesIn = (compiler) => readFileSync(assembly[compiler], 'latin1').match(/^\tlfence/gm).length;
  return forEachCompiler((compiler) => {
    assert.equal(
      counts[compiler].stdout,
      counts['lvi-cfi only'].stdout,
      `${name} prints something else when built with ${compiler}`,
    );
    return {
      inserted: fencesIn(compiler) - fencesIn('lvi-cfi only'),
      executed: counts[compiler].executed,
      run: runs[compiler],
      compile: compiles[compiler],
    };
  });
}
