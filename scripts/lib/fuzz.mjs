// Puts one generated program through the splice. Each function throws on a difference, and returns 'ok' or why the
// program says nothing about mirfence.
import { join } from 'node:path';
import { LLVM_VERSIONS, MIRFENCE, run, succeed } from './tools.mjs';

const pick = (choices, seed) => choices[seed % choices.length];

/** --verify-splice compares with the direct compile, and audit checks the object by other tables than the pass's. */
function spliceAndAudit(version, flags, ir, object, { audit }) {
  succeed(MIRFENCE, [
    'llc',
    '--llc',
    `llc-${version}`,
    '--verify-splice',
    ...flags,
    '-relocation-model=pic',
    '-filetype=obj',
    ir,
    '-o',
    object,
  ]);
  if (audit) succeed(MIRFENCE, ['audit', object]);
}

export function fuzzCsmith(seed, folder) {
  const [source, ir, object, plain, hardened] = ['c', 'll', 'o', 'plain', 'hardened'].map((suffix) =>
    join(folder, `csmith.${suffix}`),
  );
  const version = pick(LLVM_VERSIONS, seed);
  const level = pick(['-O2', '-O0', '-O1', '-O3', '-Os'], seed);
  const flags = [level, ...pick([[], ['-g'], ['-mavx2']], seed), '-w', '-fPIC', '-I/usr/include/csmith'];
  succeed('csmith', ['--seed', String(seed), '-o', source], { cwd: folder });
  succeed(`clang-${version}`, [...flags, '-S', '-emit-llvm', source, '-o', ir]);
  spliceAndAudit(version, [level === '-Os' ? '-O2' : level], ir, object, { audit: true });
  succeed(`clang-${version}`, [...flags, source, '-o', plain]);
  succeed(`clang-${version}`, [object, '-o', hardened]);
  const expected = run('timeout', ['2', plain]);
  if (expected.status !== 0) return 'same code; no checksum, as the unhardened program does not end';
  const actual = succeed('timeout', ['200', hardened]);
  if (actual !== expected.stdout)
    throw new Error(`the hardened program prints ${actual} instead of ${expected.stdout}`);
  return 'ok';
}

export function fuzzStress(seed, folder) {
  const [ir, object] = ['ll', 'o'].map((suffix) => join(folder, `stress.${suffix}`));
  const version = pick(LLVM_VERSIONS, seed);
  const flags = [
    pick(['-O2', '-O0', '-O3', '-O1', '-O2'], seed),
    `-mcpu=${pick(['x86-64', 'haswell', 'skylake-avx512'], seed)}`,
  ];
  succeed(`llvm-stress-${version}`, [`-seed=${seed}`, '-size=300', '-o', ir]);
  if (
    run('timeout', [
      '20',
      `llc-${version}`,
      ...flags,
      '-relocation-model=pic',
      '-mattr=+lvi-cfi',
      ir,
      '-o',
      '/dev/null',
    ]).status !== 0
  )
    return 'llc itself fails';
  // These programs use undefined values as addresses, which the pass rightly ignores and machine code cannot show.
  spliceAndAudit(version, flags, ir, object, { audit: false });
  return 'ok';
}
