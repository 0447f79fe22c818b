// Puts one generated program through mirfence. Each function throws on a difference, and returns 'ok' or why the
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

/** `build` gets the source, the compiler's flags and the object to write. */
function checkCsmith(seed, folder, levels, build) {
  const [source, object, plain, hardened] = ['c', 'o', 'plain', 'hardened'].map((suffix) =>
    join(folder, `csmith.${suffix}`),
  );
  const common = ['-w', '-fPIC', '-I/usr/include/csmith'];
  succeed('csmith', ['--seed', String(seed), '-o', source], { cwd: folder });
  build(source, [pick(levels, seed), ...pick([[], ['-g'], ['-mavx2']], seed), ...common], object);
  succeed('gcc', [...common, source, '-o', plain]);
  succeed('gcc', [object, '-o', hardened]);
  const expected = run('timeout', ['1', plain]);
  if (expected.status !== 0) return 'audited; no checksum, as the unhardened program does not end within a second';
  const actual = succeed('timeout', ['200', hardened]);
  if (actual !== expected.stdout)
    throw new Error(`the hardened program prints ${actual} instead of ${expected.stdout}`);
  return 'ok';
}

const LEVELS = ['-O2', '-O0', '-O1', '-O3', '-Os'];

export function fuzzCsmith(seed, folder) {
  const version = pick(LLVM_VERSIONS, seed);
  return checkCsmith(seed, folder, LEVELS, (source, flags, object) => {
    const ir = join(folder, 'csmith.ll');
    succeed(`clang-${version}`, [...flags, '-S', '-emit-llvm', source, '-o', ir]);
    spliceAndAudit(version, [flags[0] === '-Os' ? '-O2' : flags[0]], ir, object, { audit: true });
  });
}

const throughCc = (compilers, options, levels) => (seed, folder) =>
  checkCsmith(seed, folder, levels, (source, flags, object) => {
    const own = ['--cc', pick(compilers, seed), '--strict', ...options];
    succeed(MIRFENCE, ['cc', ...own, ...flags, '-c', source, '-o', object]);
    succeed(MIRFENCE, ['audit', object]);
  });

const CLANGS = LLVM_VERSIONS.map((version) => `clang-${version}`);
export const fuzzClang = throughCc(CLANGS, ['--verify-splice'], LEVELS);
export const fuzzGcc = throughCc(['gcc'], ['--verify-splice'], LEVELS);
export const fuzzTuned = throughCc(CLANGS, ['--tune'], ['-O2', '-O3', '-O2', '-O1', '-O2']);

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
