// Code that audit cannot analyse is listed once, with its cause.
import { expect, test } from '@jest/globals';
import { sized } from '../../helpers/assembly.js';
import { auditTools, CLEAN } from '../../helpers/machine-code.js';
import { casePath, MIRFENCE, scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence } = scratch;
const { assemble, audit, auditFiles } = auditTools(scratch);

test('APX is listed once, and nothing is made of the bytes after it', async () => {
  tool(MIRFENCE, ['cc', '--cc', 'clang-22', '-O2', '-mapxf', '-c', casePath('audit/apx.c'), '-o', 'case.o']);
  expect(await auditFiles('case.o')).toMatchObject({
    summary: { ...CLEAN, unanalysed: 1 },
    unanalysed: [{ cause: 'apx' }],
  });
});

test('bytes that a stripped file does not explain are listed once, with the remedy', () => {
  tool('ld', [
    '-shared',
    '-s',
    assemble('FN f; RETURN; .size f,.-f; .fill 99,1,6; FN g; RETURN; .size g,.-g; .byte 6'),
    '-o',
    'stripped.so',
  ]);
  expect(audit('stripped.so').stdout.match(/error: .*/g)).toEqual([
    expect.stringMatching('100 bytes .* in 2 places, .*stripped'),
  ]);
});

test('audit takes a target that is added to in memory to be computed', () => {
  const body = `lfence; mov (%rdi),%rax; lea 1f(%rip),%r8; mov %r8,-8(%rsp); addq $3,-8(%rsp); mov -8(%rsp),%r8; lfence
    mov (%rdi),%rax; jmp *%r8; 1: lfence; mov (%rax),%rax; ud2`;
  tool('as', ['-o', 'moved.o'], { input: sized('f', body) });
  expect(mirfence(['audit', 'moved.o'])).toMatchObject({ status: 1, stdout: expect.stringMatching('computed jump') });
});
