// Audit notices the loss of any one fence from a hardened object.
import { expect, test } from '@jest/globals';
import { auditBytes, CLEAN } from '../helpers/machine-code.js';
import { casePath, MIRFENCE, scratchFolder } from '../helpers/run.js';

const { tool, bytesOf } = scratchFolder();

test.each([
  ['features.c', '-O2'],
  ['features.c', '-O0'],
  ['exceptions.cpp', '-O2'],
  ['indirect-call.c', '-O2'],
])('any one fence of %s at %s replaced with NOPs is caught', async (name, level) => {
  tool(MIRFENCE, ['cc', '--cc', 'clang-22', level, '-c', casePath(name), '-o', 'whole.o']);
  const object = bytesOf('whole.o');
  expect((await auditBytes(object)).summary).toMatchObject(CLEAN);
  const LFENCE = Buffer.from('0faee8', 'hex');
  const missed = [];
  let fences = 0;
  for (let at = object.indexOf(LFENCE); at >= 0; at = object.indexOf(LFENCE, at + 1), fences++) {
    const { summary } = await auditBytes(Buffer.from(object).fill(0x90, at, at + LFENCE.length));
    if (summary.openGadgets + summary.unprotected === 0) missed.push(at);
  }
  expect(fences).toBe(tool('objdump', ['-d', 'whole.o']).match(/\tlfence/g).length);
  expect(missed).toEqual([]);
});
