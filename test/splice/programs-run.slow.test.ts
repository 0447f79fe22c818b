// What clang and rustc emit runs right and audits clean after `mirfence llc`.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { casePath, LLVM_VERSIONS, scratchFolder } from '../helpers/run.js';
import { spliceTools } from '../helpers/splice.js';

const scratch = scratchFolder();
const { tool, mirfence } = scratch;
const { emitModule, hardenToObject, linkAndRun } = spliceTools(scratch);

describe.each(LLVM_VERSIONS)('LLVM %d', (version) => {
  test.each([
    ['exceptions.cpp', [], 'unwound 2\ncaught 7\n'],
    ['asm-goto.c', ['-x', 'c', casePath('asm-goto-main.c')], '0 30 5\n'],
    ['assembly.c', [], '7 8 3\n'],
  ])('%s runs right, with and without -g', (name, others, expected) => {
    for (const debug of [[], ['-g']]) {
      hardenToObject(['-relocation-model=pic', emitModule(version, casePath(name), ['-O2', '-fPIC', ...debug])]);
      expect(linkAndRun(['module.o', ...others])).toBe(expected);
    }
  });

  test.each(['-O0', '-O2'])('the decoder finds nothing open in intrinsics.c at %s', (level) => {
    hardenToObject([level, '--strict', emitModule(version, casePath('intrinsics.c'), [level])]);
    expect(mirfence(['audit', 'module.o'])).toMatchObject({
      status: 0,
      stdout: expect.stringMatching('0 open gadgets'),
    });
  });
});

test.each([['-O'], ['-g']])('a Rust program built with %s catches its panic', (flag) => {
  tool('rustc', [flag, '--emit=llvm-ir', casePath('panic.rs'), '-o', 'panic.ll']);
  hardenToObject(['-relocation-model=pic', 'panic.ll']);
  const libraries = tool('rustc', ['--print', 'target-libdir']).trim();
  const std = readdirSync(libraries).find((name) => /^libstd-.*\.so$/.test(name));
  expect(linkAndRun(['module.o', join(libraries, std), `-Wl,-rpath,${libraries}`])).toBe('dropped 2\ncaught index\n');
});
