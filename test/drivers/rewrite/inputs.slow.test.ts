// Which inputs rewrite takes, and what of them it keeps as it is.
import { expect, test } from '@jest/globals';
import { CHASE, DRIVER, fn, rewriteTools } from '../../helpers/rewrite.js';
import { scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence, read, write } = scratch;
const { assemble, linkAndRun, rewrite } = rewriteTools(scratch);

test('an archive keeps its order, its index and its closed members', () => {
  assemble(fn('f', `${CHASE}; ret`), 'z an object with a long name.o');
  assemble('.data; .globl table; table: .quad 1', 'data.o');
  const members = [
    'z an object with a long name.o',
    'data.o',
    write('notes.txt', 'odd'),
    assemble(fn('g', 'ret'), 'data .o'),
  ];
  for (const [name, modifiers] of [
    ['plain.a', 'qcs'],
    ['thin.a', 'qcsT'],
  ]) {
    tool('ar', [modifiers, name, ...members]);
    const hardened = rewrite(name);
    expect(tool('ar', ['t', hardened])).toBe(`${members.join('\n')}\n`);
    expect(tool('ar', ['p', hardened, 'data.o'], { encoding: 'hex' })).toBe(read('data.o', 'hex'));
    const indexOf = (archive) => /Archive index:[^]*?\n\n/.exec(tool('nm', ['-s', archive]))[0];
    expect(indexOf(hardened)).toBe(indexOf('plain.a'));
    expect(linkAndRun('gcc', write('driver.c', DRIVER), hardened)).toBe('5 5 5 ');
    expect(read(rewrite(hardened), 'hex')).toBe(read(hardened, 'hex'));
  }
});

test('linked files, bitcode and overwriting the input are refused', () => {
  linkAndRun('gcc', write('driver.c', DRIVER), assemble(fn('f', `${CHASE}; ret`)));
  tool('clang-22', ['-flto', '-c', 'driver.c']);
  const cases = [
    ['program', 'x', 'it is linked'],
    ['driver.o', 'x', 'bitcode'],
    ['code.o', 'code.o', 'overwrite'],
  ];
  for (const [input, path, cause] of cases)
    expect(mirfence(['rewrite', input, '-o', path])).toMatchObject({ status: 2, stderr: expect.stringMatching(cause) });
});

test('code that --leave excluded stays excluded in a later rewrite', () => {
  const partly = rewrite(
    assemble(fn('f', `${CHASE}; ret`) + fn('g', `${CHASE}; ret`)),
    '--leave',
    'f',
    '--level',
    'cf',
  );
  const first = rewrite(partly);
  expect(mirfence(['audit', first, '-f', 'g']).status).toBe(0);
  expect(tool('objdump', ['--disassemble=f', first])).not.toMatch('lfence');
  expect(read(rewrite(first), 'hex')).toBe(read(first, 'hex'));
});
