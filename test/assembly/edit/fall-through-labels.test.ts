// A global label that code falls through to may name the instruction after it, so no fence may part the two unnoticed.
import { expect, test } from '@jest/globals';
import { codesOf, flowCase, hardeningTools } from '../../helpers/assembly.js';
import { exported } from '../../helpers/run-assembly.js';
import { scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence } = scratch;
const { asmWithGnuAs, ccWithGcc } = hardeningTools(scratch);

test('a global label stays on its enclu, with the fence before the label', () => {
  expect(ccWithGcc('--strict', '-DLEAF', '-c', flowCase('fault-label.c'), '-o', 'leaf.o').status).toBe(0);
  tool('gcc', [flowCase('fault-label.c'), 'leaf.o', '-o', 'program']);
  expect([tool('./program'), mirfence(['audit', 'program', '-f', 'try_leaf']).status]).toEqual(['recovered\n', 0]);
  expect(codesOf(mirfence(['audit', 'leaf.o']))).toEqual(['unfenced-entry']);
  expect(mirfence(['audit', '--no-assumptions', 'leaf.o']).status).toBe(1);
});

test('a jump to such a label from another object must fence first', () => {
  tool('as', ['-o', 'jump.o'], { input: exported('g', 'lfence; mov (%rdi),%rbx; jmp leaf_site') });
  ccWithGcc('-DLEAF', '-c', flowCase('fault-label.c'), '-o', 'leaf.o');
  expect(mirfence(['audit', 'jump.o', 'leaf.o']).status).toBe(1);
});

const site = (before, instruction = 'mov (%rsi),%eax') =>
  asmWithGnuAs(exported('f', `mov (%rdi),%rsi\n.globl site\n${before}\nsite:\n${instruction}\nret`), '--strict');

test.each([
  ['a sink', '', undefined, 1, ['label-parted']],
  ['a rewrite', '', 'repe cmpsb', 1, ['label-parted']],
  ['a sink after alignment', '.p2align 4', undefined, 0, ['entry-assumed']],
  ['a function', '.type site,@function', undefined, 0, []],
  ['no sink', '', 'syscall', 0, []],
])('a global label on %s gets the warning that fits it, if any', (_, before, instruction, status, codes) => {
  const result = site(before, instruction);
  expect([result.status, codesOf(result)]).toEqual([status, codes]);
});

test('a label that is typed as an object stays on any instruction', () => {
  expect(site('.type site,@object')).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/lfence\n[^]*site:\nmov/),
  });
});
