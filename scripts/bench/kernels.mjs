// Hand-written cryptographic assembly: unhardened, as GNU as hardens it, and as mirfence does.
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { assembleKernels, ASSEMBLERS, KERNELS, linkKernels, ringFile } from '../lib/kernels.mjs';
import { MIRFENCE, succeed } from '../lib/tools.mjs';
import { geometricMean, race, slower, table, time } from './measure.mjs';

const mapValues = (object, value) =>
  Object.fromEntries(Object.entries(object).map(([key, each]) => [key, value(each, key)]));

/** ring's largest file, and ten copies of it with their labels told apart. */
function scaling(folder, rounds) {
  const [small, large] = ['once.s', 'tenfold.s'].map((name) => join(folder, name));
  succeed('gcc', ['-E', '-P', ringFile('chacha20_poly1305_x86_64'), '-o', small]);
  const text = readFileSync(small, 'latin1');
  const labels = new Set(text.match(/^[\w.$]+(?=:)/gm));
  const copy = (_, index) => text.replace(/[\w.][\w.$]*/g, (word) => (labels.has(word) ? `${word}_${index}` : word));
  writeFileSync(large, Array.from({ length: 10 }, copy).join(''), 'latin1');
  const { once, tenfold } = race(
    mapValues({ once: small, tenfold: large }, (path) => [MIRFENCE, 'asm', '--strict', path, '-o', '/dev/null']),
    rounds,
  );
  const [ours, peer] = [tenfold, once].map(({ megabytes }) => `${Math.round(megabytes)} MB`);
  return [
    slower("`asm` on ten times ring's largest file, against once", tenfold, once, 10),
    { measure: 'its peak memory, against once', ours, peer, value: tenfold.megabytes / once.megabytes, atMost: 10 },
  ];
}

export function benchKernels(folder, rounds) {
  const objects = mapValues(ASSEMBLERS, (_, assembler) => assembleKernels(folder, assembler));
  succeed(MIRFENCE, ['audit', ...objects.mirfence]);
  const programs = mapValues(objects, (each, assembler) => linkKernels(each, join(folder, `kernels.${assembler}`)));
  const results = KERNELS.map((kernel) => {
    const checksums = Object.values(programs).map((program) => succeed(program, [kernel]));
    assert.equal(new Set(checksums).size, 1, `the checksums of ${kernel} differ`);
    return race(
      mapValues(programs, (program) => [program, kernel]),
      2 * rounds + 1,
    );
  });
  const against = (peer) => geometricMean(results.map((result) => result.mirfence.seconds / result[peer].seconds));
  const rows = results.map((result, index) => [KERNELS[index], ...Object.values(result).map(time)]);
  return [
    {
      measure: "run time of ring's assembly, against unhardened: geometric mean",
      value: against('unhardened'),
      atMost: 1.3,
    },
    {
      measure: "run time of ring's assembly, against GNU as: geometric mean",
      value: against('GNU as'),
      atMost: 0.166,
      details: `Run time of ring's assembly:\n\n${table(['kernel', ...Object.keys(ASSEMBLERS)], rows)}`,
    },
    ...scaling(folder, rounds),
  ];
}
