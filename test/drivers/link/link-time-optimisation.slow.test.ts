// Bitcode is hardened at the link, and what cannot be is refused.
import { existsSync } from 'node:fs';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { CHASE_SOURCE } from '../../helpers/compile.js';
import { MIRFENCE, scratchFolder } from '../../helpers/run.js';
import { openBeyondStartUp } from '../../helpers/start-up.js';

const { tool, mirfence, write, path } = scratchFolder();

const openFunctions = (program) =>
  openBeyondStartUp(JSON.parse(mirfence(['audit', '--format', 'json', program]).stdout).functions);

beforeAll(() => {
  write('chase.c', CHASE_SOURCE);
  write(
    'throws.cpp',
    'extern "C" int chase(int **);\n__attribute__((noinline)) void fail(int **p) { throw chase(p); }\n',
  );
  write(
    'main.cpp',
    `#include <cstdio>
    void fail(int **);
    int main(int count, char **) { int *p = &count; try { fail(&p); } catch (int n) { printf("caught %d\\n", n); } }\n`,
  );
});

describe.each([
  [22, '-flto', '-fuse-ld=lld'],
  [22, '-flto=thin', '-fuse-ld=lld'],
  [22, '-flto=thin', '-fuse-ld=bfd'],
  [16, '-flto', '-fuse-ld=bfd'],
])('clang %i %s %s', (version, mode, linker) => {
  test('modules, one of them in an archive, run right and leave nothing open', () => {
    const own = ['--cc', `clang-${version}`, '--strict', '-O2'];
    // Whoever compiled the bitcode, the link hardens it.
    tool(`clang-${version}`, ['-O2', mode, '-c', 'chase.c']);
    tool('llvm-ar-22', ['rcs', `libchase${version}.a`, 'chase.o']);
    tool(MIRFENCE, ['c++', ...own, mode, '-c', 'throws.cpp', 'main.cpp']);
    tool(MIRFENCE, ['c++', ...own, mode, linker, 'main.o', 'throws.o', '-L.', `-lchase${version}`, '-o', 'program']);
    expect(tool('./program')).toBe('caught 1\n');
    expect(openFunctions('program')).toEqual([]);
  });
});

test('bitcode is hardened at a link that does not ask for -flto', () => {
  tool('clang-22', ['-O2', '-flto', '-fPIC', '-c', 'chase.c']);
  tool(MIRFENCE, [
    'cc',
    '--cc',
    'clang-22',
    '--strict',
    '-fuse-ld=lld',
    '-shared',
    '-nostdlib',
    'chase.o',
    '-o',
    'chase.so',
  ]);
  expect(tool(MIRFENCE, ['audit', 'chase.so'])).toMatch(/^[1-9] functions?: 0 open/m);
});

test("an object for gcc's link-time optimisation is refused", () => {
  tool('gcc', ['-O2', '-flto', '-fPIC', '-c', 'chase.c']);
  const result = mirfence(['cc', '--cc', 'gcc', '-shared', 'chase.o', '-o', 'refused.so']);
  expect(result).toMatchObject({ status: 2, stderr: expect.stringMatching(/^chase.o: error: .*-flto/) });
  expect(existsSync(path('refused.so'))).toBe(false);
});
