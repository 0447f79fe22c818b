// The value-set analysis says where the target of an indirect branch comes from.
import { expect, test } from '@jest/globals';
import { recoveryTools } from '../../helpers/recovery.js';
import { scratchFolder } from '../../helpers/run.js';

const { recover } = recoveryTools(scratchFolder());

const TABLE = '.section .rodata; table: .long a - table, b - table';

function resolutionOf(text) {
  const { program, at, labelAt } = recover(`FN f; ${text}; a: ret; b: ret; .size f, .-f; ${TABLE}`);
  const { tables, constants, layoutBases, exit, goesAnywhere } = program.resolutions.get(at('site'));
  return {
    tables: tables.map(({ start }) => labelAt(start)),
    constants: constants.map(labelAt).sort(),
    layoutBases: layoutBases.map(labelAt),
    exit,
    goesAnywhere,
  };
}

test.each([
  [
    'an entry of a table, added to its base',
    'lea table(%rip),%rcx; movslq (%rcx,%rdi,4),%rax; add %rcx,%rax; site: jmp *%rax',
    { tables: ['table'], goesAnywhere: false },
  ],
  [
    'the labels of both paths to a join',
    'lea a(%rip),%rax; jz site; lea b(%rip),%rax; site: jmp *%rax',
    { constants: ['a', 'b'], goesAnywhere: false },
  ],
  [
    'a label that a loop adds to',
    'lea a(%rip),%rax; 1: add $1,%rax; dec %edi; jnz 1b; site: jmp *%rax',
    { layoutBases: ['a'], goesAnywhere: true },
  ],
  [
    'a label that is spilled and reloaded',
    'lea b(%rip),%rax; mov %rax,-8(%rbp); call g; site: jmp *-8(%rbp)',
    { constants: ['b'], exit: 'pointer' },
  ],
  ['a popped return address', 'pop %rcx; lfence; site: jmp *%rcx', { constants: [], exit: 'return' }],
  ['an argument that is popped after its call', 'push %rdi; call g; pop %rcx; site: jmp *%rcx', { exit: 'either' }],
  [
    'such an argument, though a `popcnt` comes between',
    'push %rdi; call g; popcnt %rax,%rdx; pop %rcx; site: jmp *%rcx',
    { exit: 'either' },
  ],
])('it finds %s', (_, text, expected) => {
  expect(resolutionOf(text)).toMatchObject(expected);
});
