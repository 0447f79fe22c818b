// A compiler's APX code, which the decoder does not know, is hardened and reported as not audited.
import { expect, test } from '@jest/globals';
import { apxTools } from '../../helpers/apx.js';
import { casePath, MIRFENCE, scratchFolder, words } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence } = scratch;
const { expectFencedOnBothSides } = apxTools(scratch);

const CLANG = ['cc', '--cc', 'clang-22', '--strict', '-O2', '-mapxf'];
const NOT_AUDITED = /^(?:.*warning: .*\[not-audited\]\n)+$/;

test.each([
  ['audit/apx.c', ''],
  ['features.c', '-fPIC -g'],
  ['features.c', '-O0 -fno-pic'],
  ['features.c', '-fcf-protection --verify-splice'],
  ['features.c', '--tune'],
  ['exceptions.cpp', '-masm=intel'],
])('cc fences the APX of %s on both sides, with "%s"', (name, flags) => {
  const result = mirfence([...CLANG, ...words(flags), '-c', casePath(name), '-o', 'case.o']);
  expect(result).toMatchObject({ status: 0, stderr: expect.stringMatching(/\[not-audited\]/) });
  expectFencedOnBothSides('case.o');
});

test('a link with -flto fences APX on both sides', () => {
  const result = mirfence([...CLANG, '-flto', '-shared', '-nostdlib', casePath('audit/apx.c'), '-o', 'case.so']);
  expect(result).toMatchObject({ status: 0, stderr: expect.stringMatching(NOT_AUDITED) });
  expectFencedOnBothSides('case.so');
});

test('llc proves APX code as MIR, and says so', () => {
  tool('clang-22', ['-O2', '-mapxf', '-S', '-emit-llvm', casePath('audit/apx.c')]);
  expect(mirfence(['llc', '--strict', 'apx.ll'])).toMatchObject({
    status: 0,
    stderr: expect.stringMatching(/^.*warning: function 'mix' is proved as MIR.*\n$/),
  });
});

test('audit still says that it cannot read hardened APX code', () => {
  tool(MIRFENCE, [...CLANG, '-c', casePath('audit/apx.c')]);
  expect(mirfence(['audit', 'apx.o'])).toMatchObject({ status: 1, stdout: expect.stringMatching('APX') });
});
