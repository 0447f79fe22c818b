// --level and --fence-arguments have their effect through cc and llc alike.
import { describe, expect, test } from '@jest/globals';
import { compileTools } from '../helpers/compile.js';
import { scratchFolder } from '../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence, write } = scratch;
const { throughCc, throughLlc } = compileTools(scratch);

describe.each([
  ['cc with clang', (name, flags) => throughCc('clang-22', name, flags)],
  ['cc with gcc', (name, flags) => throughCc('gcc', name, flags)],
  ['llc', (name, flags) => throughLlc(name, '', flags)],
])('%s', (_, compile) => {
  test('--level cf passes that audit, and not the full one', () => {
    expect(compile('features.c', '--level cf').status).toBe(0);
    expect([['--level', 'cf'], []].map((level) => mirfence(['audit', ...level, 'case.o']).status)).toEqual([0, 1]);
  });

  test('--fence-arguments closes the gap to a library that trusts its arguments', () => {
    tool('gcc', [
      '-O2',
      '-Wa,-mlfence-after-load=yes,-mlfence-before-ret=shl',
      '-c',
      write('trusting.c', 'int use(int *p) { return *p; }'),
    ]);
    write(
      'caller_.c',
      'int use(int *);\nint call(int **p) { return use(*p) + 1; }\nint tail(int **p) { return use(*p); }',
    );
    const open = (flags) => (
      compile('caller_.c', flags),
      JSON.parse(mirfence(['audit', '--trust-arguments', '--format', 'json', 'case.o', 'trusting.o']).stdout).summary
        .openGadgets
    );
    expect([open(''), open('--fence-arguments')]).toEqual([2, 0]);
  });
});
