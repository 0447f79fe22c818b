// A call or a jump through memory is rewritten whichever relocation a compiler gives its operand.
import { expect, test } from '@jest/globals';
import { rewriteTools } from '../helpers/rewrite.js';
import { casePath, scratchFolder, words } from '../helpers/run.js';

const scratch = scratchFolder();
const { rewrite, linkAndRun } = rewriteTools(scratch);

const FLAGS = [
  '-fno-pic',
  '-fPIE -fno-plt',
  '-fPIC',
  '-fPIC -fno-plt -ftls-model=local-dynamic',
  '-fPIC -ftls-model=initial-exec',
  '-fPIC -ftls-model=local-exec',
  '-fno-pic -mno-tls-direct-seg-refs',
  '-fno-pic -mcmodel=medium',
  '-fPIC -mcmodel=medium -fno-plt',
  '-fno-pic -mcmodel=large',
  '-fPIC -mcmodel=large',
  '-fPIC -mcmodel=large -fno-plt',
];

test.each(['gcc', 'clang-22'].flatMap((compiler) => FLAGS.map((flags) => [compiler, flags])))(
  '%s %s',
  (compiler, flags) => {
    const source = casePath('prebuilt/thread-local-callback.c');
    scratch.tool(compiler, ['-O2', ...words(flags), '-c', source, '-o', 'hooks.o']);
    expect(linkAndRun('gcc', '-no-pie', rewrite('hooks.o'))).toBe('103\n');
  },
);
