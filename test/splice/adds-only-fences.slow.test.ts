// The output of `mirfence llc` is that of llc's direct compile, plus fences.
import { describe, expect, test } from '@jest/globals';
import { fencesAdded } from '../../scripts/lib/assembly.mjs';
import { casePath, MIRFENCE, scratchFolder } from '../helpers/run.js';
import { spliceTools } from '../helpers/splice.js';

const scratch = scratchFolder();
const { tool, read } = scratch;
const { emitModule, linkAndRun } = spliceTools(scratch);

describe('features.c', () => {
  const build = (version, front, back) => {
    const args = [...back, emitModule(version, casePath('features.c'), front)];
    tool(MIRFENCE, ['llc', '--verify-splice', ...args, '-o', 'hardened.s']);
    tool(`llc-${version}`, ['-mattr=+lvi-cfi', ...args, '-o', 'direct.s']);
    expect(fencesAdded(read('direct.s'), read('hardened.s'))).toBeGreaterThan(0);
    tool(`clang-${version}`, ['-c', 'hardened.s', 'direct.s']);
    tool(MIRFENCE, ['audit', 'hardened.o']);
  };

  test.each([
    [14, '-O0 -fPIC', '-O0 -relocation-model=pic'],
    [14, '-O2 -fno-pic -fstack-protector-all', '-relocation-model=static'],
    [16, '-O1 -fPIC', '-O1 -relocation-model=pic'],
    [16, '-Os -fPIC', '-relocation-model=pic -function-sections'],
    [19, '-O3 -fPIC -mavx2', '-O3 -relocation-model=pic'],
    [19, '-O2 -fPIC -mcmodel=large', '-relocation-model=pic -code-model=large'],
    [22, '-O0 -fPIC -fstack-protector-all', '-O0 -relocation-model=pic'],
    [
      22,
      '-O2 -fno-pic -fstack-clash-protection -fpatchable-function-entry=3',
      '-relocation-model=static -function-sections',
    ],
  ])('with LLVM %d and %s is the direct compile plus fences, and prints the same', (version, front, back) => {
    build(version, front.split(' '), back.split(' '));
    expect(linkAndRun(['-no-pie', 'hardened.o'])).toBe(linkAndRun(['-no-pie', 'direct.o']));
  });

  // Not run: the processor may lack AVX-512.
  test.each([14, 22])('with LLVM %d and AVX-512 has its gathers and scatters fenced', (version) => {
    build(version, ['-O3', '-fPIC', '-march=skylake-avx512'], ['-relocation-model=pic']);
    expect(read('hardened.s')).toMatch(/vp?gather[^]*vp?scatter|vp?scatter[^]*vp?gather/);
  });
});
