// An output file is written whole or not at all.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { EXAMPLE, EXAMPLE_TEXT, MIRFENCE, scratchFolder } from '../helpers/run.js';

const { tool, attempt, mirfence, read, write, path, folder } = scratchFolder();

const LONG = `${EXAMPLE_TEXT}${'# padding\n'.repeat(50_000)}`;

test('the output may replace the input', () => {
  tool(MIRFENCE, ['harden', write('in-place.mir', EXAMPLE_TEXT), '-o', 'in-place.mir']);
  expect(read('in-place.mir')).toBe(tool(MIRFENCE, ['harden', EXAMPLE]));
});

test('output that does not fit leaves the earlier file, and no other', () => {
  mkdirSync(path('small'));
  const { status, stderr } = attempt(
    'prlimit',
    ['--fsize=4096', MIRFENCE, 'harden', '-o', write('small/out.mir', 'earlier')],
    { input: LONG },
  );
  expect([status, stderr]).toEqual([2, expect.stringMatching('cannot write the output: the file is too large')]);
  expect([readdirSync(path('small')), read('small/out.mir')]).toEqual([['out.mir'], 'earlier']);
});

test('output to a full device is an error', () => {
  expect(mirfence(['harden', EXAMPLE, '-o', '/dev/full'])).toMatchObject({
    status: 2,
    stderr: expect.stringMatching('no space left'),
  });
});

test('output to a closed pipe is an error, and leaves no report', async () => {
  const child = spawn(MIRFENCE, ['harden', write('long.mir', LONG), '--report', 'piped.json'], { cwd: folder });
  child.stdout.destroy();
  expect(await once(child, 'exit')).toEqual([2, null]);
  expect(existsSync(path('piped.json'))).toBe(false);
});
