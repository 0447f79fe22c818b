// Runs assembly before and after hardening, under cases/registers.c.
import { casePath, MIRFENCE } from './run.js';

export const exported = (name, body) => `.globl ${name}\n.type ${name},@function\n${name}:\n${body}\n`;

export const NO_EXECUTABLE_STACK = '.section .note.GNU-stack,"",@progbits\n';

/** The ways to harden `code.s` into `hardened.o`, each with the plain assembler that it is compared to. */
export const ROUTES = {
  'asm with GNU as': ['gcc', ['asm', '--strict', '--as', 'as', 'code.s', '-o', 'hardened.s']],
  'asm with llvm-mc': ['clang-22', ['asm', '--strict', '--as', 'llvm-mc-22', 'code.s', '-o', 'hardened.s']],
  'cc with gcc': ['gcc', ['cc', '--strict', '--cc', 'gcc', '-c', 'code.s', '-o', 'hardened.o']],
  'cc with clang 14': ['clang-14', ['cc', '--strict', '--cc', 'clang-14', '-c', 'code.s', '-o', 'hardened.o']],
};

export function assemblyRunner({ tool, write }) {
  tool('gcc', ['-O1', '-c', casePath('registers.c')]);
  const run = (object) => (
    tool('gcc', ['-no-pie', 'registers.o', 'table.o', object, '-o', 'program']),
    tool('./program')
  );
  /** Gives what the plain code and the hardened code print. The hardened object must audit clean. */
  return (text, names, route) => {
    const [compiler, args] = ROUTES[route];
    tool('as', ['-o', 'table.o'], {
      input: `.data\n.globl cases\ncases: .quad ${[...names, 0].join()}\n${NO_EXECUTABLE_STACK}`,
    });
    write('code.s', text);
    tool(compiler, ['-c', 'code.s', '-o', 'plain.o']);
    tool(MIRFENCE, args);
    if (args[0] === 'asm') tool(compiler, ['-c', 'hardened.s']);
    tool(MIRFENCE, ['audit', 'hardened.o']);
    return { plain: run('plain.o'), hardened: run('hardened.o') };
  };
}
