// When a signal handler throws from a rewritten branch whose operand faults, the landing pad gets the right %rsp.
import { beforeAll, describe, expect, test } from '@jest/globals';
import { rewriteTools } from '../../helpers/rewrite.js';
import { casePath, MIRFENCE, scratchFolder, words } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool, read, write } = scratch;
const { rewrite, linkAndRun } = rewriteTools(scratch);
const SOURCE = casePath('prebuilt/throw-from-faulting-call.cpp');
const CALL_THROUGH_MEMORY = /\bcallq?(?=\t\*\d*\(%r)/;

/** Where clang pushes arguments, it loads the target ahead of the call site. This has the call read it instead. */
const withLoadFolded = (text) =>
  text.replace(/movq\t8\(%rdi\), %rax([^]*)callq\t\*%rax/, 'movq\t%rdi, %rax$1callq\t*8(%rax)');

beforeAll(() => tool('g++', ['-c', SOURCE, '-o', 'driver.o']));

const FLAGS = ['-fomit-frame-pointer', '-fno-omit-frame-pointer'].flatMap((flag) => [
  flag,
  `${flag} -DPUSHES_ARGUMENTS`,
]);

describe.each(['g++', 'clang++-22'].flatMap((compiler) => FLAGS.map((flags) => [compiler, flags])))(
  '%s %s',
  (compiler, flags) => {
    const args = ['-O2', '-DLIB', ...words(flags), SOURCE];
    const distance = (object) => linkAndRun('g++', 'driver.o', object);

    // The branch never completes, so a jump can take the call's place in its call site.
    test.each(['call', 'jmp'])('a %s, through rewrite, asm and cc', (branch) => {
      tool(compiler, [...args, '-S', '-o', 'compiled.s']);
      const text = withLoadFolded(read('compiled.s')).replace(/^\t\.addrsig.*/gm, '');
      expect(text).toMatch(CALL_THROUGH_MEMORY);
      write('plain.s', text.replace(CALL_THROUGH_MEMORY, branch));
      tool('as', ['plain.s', '-o', 'plain.o']);
      tool(MIRFENCE, ['asm', '--strict', 'plain.s', '-o', 'hard.s']);
      tool(MIRFENCE, ['cc', '--cc', compiler, '--strict', '-c', 'plain.s', '-o', 'built.o']);
      expect(['plain.o', rewrite('plain.o'), 'hard.s', 'built.o'].map(distance)).toEqual(['0', '0', '0', '0']);
    });
  },
);
