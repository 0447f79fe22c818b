// The return after a call of __morestack has a fixed length only in code built with -fsplit-stack.
import { expect, test } from '@jest/globals';
import { compileTools } from '../../helpers/compile.js';
import { MIRFENCE, scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence, write } = scratch;
const { throughCc, throughLlc } = compileTools(scratch);

test.each([
  ['gcc', '-g3'],
  ['gcc', '-fPIC -fno-plt'],
  ['clang-22', '-fPIC'],
])('%s %s compiles a call of a plain __morestack', (compiler, flags) => {
  write(
    'ocall.c',
    '#include <stddef.h>\nint __morestack(int, void *); int leave(int *n, void *p) { return *n > 3 ? -1 : __morestack(*n, p) + 1; }',
  );
  tool(MIRFENCE, ['cc', '--cc', compiler, '--strict', '-O2', ...flags.split(' '), '-c', 'ocall.c']);
  expect(mirfence(['audit', 'ocall.o']).status).toBe(0);
});

test('the return of a split stack, whose length is fixed, fails --strict', () => {
  const results = [
    throughCc('clang-22', 'compile/frame.c', '-fsplit-stack'),
    throughCc('gcc', 'compile/frame.c', '-fsplit-stack'),
    throughLlc('compile/frame.c', '-fsplit-stack'),
  ];
  for (const result of results)
    expect(result).toMatchObject({ status: 1, stderr: expect.stringMatching('without -fsplit-stack') });
});
