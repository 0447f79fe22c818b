// The assembler's dependency file names the user's own files.
import { mkdirSync } from 'node:fs';
import { beforeAll, expect, test } from '@jest/globals';
import { compileTools } from '../helpers/compile.js';
import { MIRFENCE, scratchFolder, words } from '../helpers/run.js';

const scratch = scratchFolder();
const { tool, read, write, path } = scratch;
const { strictCc } = compileTools(scratch);

beforeAll(() => {
  mkdirSync(path('some folder'));
  write('some folder/taken.inc', 'nop\n');
  write('untaken.inc', 'nop\n');
  write('header.h', '');
  const text = '.include "taken.inc"\n.if 0\n.include "untaken.inc"\n.endif\n.data\n.incbin "header.h"\n';
  write('lists.s', text);
  write('lists.S', `#include "header.h"\n${text}`);
});
const RULE = 'lists.s some\\ folder/taken.inc header.h';
const sorted = (rule) =>
  rule
    .trim()
    .split(/(?<!\\) /)
    .sort();

test.each(['-Wa,--MD,lists.d', '-Wa,--MD=lists.d'])('%s lists the source and the files that it includes', (option) => {
  strictCc('gcc', `${option} -c lists.s -I`, 'some folder');
  expect(sorted(read('lists.d'))).toEqual(sorted(`lists.o: ${RULE}`));
});

test("asm passes --MD on, and the rule's target is its output", () => {
  tool(MIRFENCE, ['asm', '-I', 'some folder', ...words('lists.s -o out.s -- --MD lists.d')]);
  expect(sorted(read('lists.d'))).toEqual(sorted(`out.s: ${RULE}`));
});

test.each(['gcc', 'clang-22'])("%s's own dependency file stays as it is", (compiler) => {
  const args = [...words('-MD -MF own.d -c lists.S -I'), 'some folder'];
  tool(compiler, ['-O2', ...args]);
  const plain = read('own.d');
  strictCc(compiler, '-O2', ...args);
  expect(read('own.d')).toBe(plain);
});
