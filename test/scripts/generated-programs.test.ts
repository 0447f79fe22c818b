// A few programs from each generator and from the torture runner. `npm run fuzz` and `npm run torture` run many.
import { expect, test } from '@jest/globals';
import { fuzzShapesInAssembly, fuzzShapesInC } from '../../scripts/lib/fuzz-control-flow.mjs';
import { optionsOf, torture } from '../../scripts/lib/torture.mjs';
import { scratchFolder } from '../helpers/run.js';

const { folder, path, write } = scratchFolder();

const TRACED = 'ok, under the oracle too';

test.each([1, 2, 3, 4, 5])('generated C of seed %d runs right, audits clean and passes the oracle', async (seed) => {
  expect(await fuzzShapesInC(seed, folder, { usesOracle: true })).toBe(TRACED);
});

test.each([1, 2, 3, 14, 42, 74, 120, 449])('generated assembly of seed %d does too', async (seed) => {
  expect(await fuzzShapesInAssembly(seed, folder, { usesOracle: true })).toBe(TRACED);
});

test("a torture program's options are those for this target", () => {
  const text = `/* { dg-options { "-fwrapv" } } */
    /* { dg-additional-options "-mno-mmx -Wno-psabi" { target { x86_64-*-* i?86-*-* } } } */
    /* { dg-options "-mtune=i686" { target { { i?86-*-* x86_64-*-* } && ia32 } } } */
    /* { dg-options "-mno-eabi" { target powerpc-*-eabi* } } */`;
  expect(optionsOf(text)).toEqual(['-fwrapv', '-mno-mmx', '-Wno-psabi']);
});

test.each([
  ['ok', 'return 0;'],
  ['fails unhardened too', 'return 1;'],
  // It looks for the fence in its own return.
  ['FAILED', 'return memmem(empty, 16, "\\x0f\\xae\\xe8", 3) != 0;'],
])('a torture program can have the outcome %s', async (outcome, body) => {
  const text = `#define _GNU_SOURCE\n#include <string.h>\nvoid empty(void) {}\nint main(void) { ${body} }`;
  const source = path(write('torture.c', text));
  expect(await torture({ source, compiler: 'gcc', level: '0' })).toMatchObject({ outcome: `gcc -O0: ${outcome}` });
});
