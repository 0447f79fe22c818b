// mirfence cc in place of clang, on a program of two sources.
import { MIRFENCE } from './run.js';

export const CC = ['cc', '--cc', 'clang-22'];

/** Writes chase.h, chase.c and main.c, which make a program that prints 7. */
export function writeChaseProgram({ write }) {
  write('chase.h', 'int chase(int **);\n');
  write('chase.c', '#include "chase.h"\nint chase(int **p) { return **p; }\n');
  write(
    'main.c',
    '#include <stdio.h>\n#include "chase.h"\nint main(void) { int x = 7, *p = &x; printf("%d\\n", chase(&p)); }\n',
  );
}

export function clangTools({ tool, mirfence }) {
  return {
    cc: (...args) => tool(MIRFENCE, [...CC, ...args]),
    auditStatus: (...args) => mirfence(['audit', ...args]).status,
  };
}
