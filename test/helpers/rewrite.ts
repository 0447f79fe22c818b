// Small objects for mirfence rewrite, and a program that runs them before and after.
import { MIRFENCE } from './run.js';

/** A load through a loaded pointer, which needs a fence in its middle. */
export const CHASE = 'mov (%rdi),%rax; mov (%rax),%rax';

export const fn = (name, body) =>
  `.text; .globl ${name}; .type ${name},@function; ${name}: ${body}\n.size ${name},.-${name}\n`;

/** Calls f three times, with a pointer to a pointer to 5 and with 0, 1 and 2, and prints the results. */
export const DRIVER = `#include <stdio.h>
long f(long **, long);
int main(void) { long value = 5, *cell = &value; for (long i = 0; i < 3; i++) printf("%ld ", f(&cell, i)); }`;

export const START_TABLE = '.pushsection .rodata; .balign 4';

/** Jumps through entry number %rsi of a table of distances from the table itself. */
export const jumpThroughTable = (table) =>
  `lea ${table}(%rip),%rdx; movslq (%rdx,%rsi,4),%rax; add %rdx,%rax; jmp *%rax`;

export function rewriteTools({ tool }) {
  function assemble(text, name = 'code.o') {
    tool('as', ['-o', name, '--noexecstack'], { input: `${text}\n` });
    return name;
  }

  function rewrite(input, ...flags) {
    tool(MIRFENCE, ['rewrite', '--strict', ...flags, input, '-o', `hard-${input}`]);
    return `hard-${input}`;
  }

  function linkAndRun(compiler, ...args) {
    tool(compiler, [...args, '-o', 'program']);
    return tool('./program');
  }

  /** The symbols as readelf sees them, without the addresses and sizes that fences change. */
  const symbolsOf = (object) =>
    Array.from(
      tool('readelf', ['-sW', object])
        .replaceAll('<OS specific>: 10', 'IFUNC  ')
        .matchAll(/^ *\d+: \w+ +\w+ (?!SECTION)(\w+ +\w+ +\w+) +(UND|ABS|COM)?\d* (.+)/gm),
    )
      .map((match) => match.slice(1).join(' '))
      .filter((line) => !line.includes('_GLOBAL_OFFSET_TABLE_'))
      .sort();

  return { assemble, rewrite, linkAndRun, symbolsOf };
}
