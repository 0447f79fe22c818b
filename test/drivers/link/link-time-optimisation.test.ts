// Link-time optimisation, and --audit-link.
import { existsSync } from 'node:fs';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { casePath, MIRFENCE, scratchFolder } from '../../helpers/run.js';
import { openBeyondStartUp } from '../../helpers/start-up.js';

const { tool, mirfence, write, path } = scratchFolder();

const openFunctions = (program) =>
  openBeyondStartUp(JSON.parse(mirfence(['audit', '--format', 'json', program]).stdout).functions);

beforeAll(() => {
  write('chase.c', '__attribute__((noinline)) int chase(int **pointer) { return **pointer; }\n');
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

describe.each(['clang-22', 'gcc'])('--audit-link with %s', (compiler) => {
  const link = (...args) =>
    mirfence(['cc', '--cc', compiler, '-O2', '-fPIC', '-shared', '-nostdlib', '-Wl,-Bsymbolic', ...args]);

  test('names the library that is open, writes nothing, and takes a baseline', () => {
    const output = `${compiler}.so`;
    write('user.c', 'int chase(int **);\nint use(int **p) { return chase(p) + 1; }\n');
    expect(link('--audit-link', '--no-assumptions', 'user.c', 'chase.c', '-o', 'closed.so')).toMatchObject({
      status: 0,
      stderr: '',
    });

    tool('gcc', ['-O2', '-fPIC', '-c', 'chase.c']);
    tool('ar', ['rcs', 'libvendor.a', 'chase.o']);
    const inputs = ['user.c', '-L.', '-lvendor', '-o', output];
    const failed = link('--audit-link', ...inputs);
    expect(failed).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/libvendor.a: note: .* came from this; .* build it with/),
    });
    expect(existsSync(path(output))).toBe(false);

    expect(link('--strict', ...inputs).status).toBe(0);
    mirfence(['audit', '--write-baseline', 'vendor.json', output]);
    expect(link('--audit-link', '--baseline', 'vendor.json', ...inputs).status).toBe(0);
  });
});

test('the C library is named as the origin of its start-up code', () => {
  const { status, stderr } = mirfence(['cc', '--audit-link', casePath('features.c'), '-o', 'with-glibc']);
  expect([status, stderr]).toEqual([1, expect.stringMatching(/crt\w*\.o: note: .*--rewrite-libraries/)]);
});
