// The runner of gcc's torture tests reads a program's options, and tells its outcomes apart.
import { expect, test } from '@jest/globals';
import { optionsOf, torture } from '../../scripts/lib/torture.mjs';
import { scratchFolder } from '../helpers/run.js';

const { write, path } = scratchFolder();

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
