// No temporary file or child process outlives mirfence.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import { EXAMPLE_IR } from '../helpers/inputs.js';
import { MIRFENCE, scratchFolder } from '../helpers/run.js';

const { mirfence, read, write, writeProgram, path, folder } = scratchFolder();

describe('temporary files and children', () => {
  const withTemporaries = (name) => (mkdirSync(path(name)), { TMPDIR: path(name) });
  const isRunning = (pid) => {
    try {
      return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
    } catch {
      return false;
    }
  };

  test('are gone after success and after failure', () => {
    const env = withTemporaries('tidy');
    expect([EXAMPLE_IR, 'not IR'].map((input) => mirfence(['llc'], { input, env }).status)).toEqual([0, 2]);
    expect(readdirSync(env.TMPDIR)).toEqual([]);
  });

  test.each(['SIGINT', 'SIGTERM'])('are gone after %s', async (signal) => {
    writeProgram(
      'slow-llc',
      `#!/bin/sh\n[ "$1" = --version ] && exec llc-22 --version\necho $$ > pid.tmp && mv pid.tmp ${signal}.pid\nexec sleep 1000\n`,
    );
    const env = withTemporaries(signal);
    const child = spawn(MIRFENCE, ['llc', '--llc', './slow-llc', write('slow.ll', EXAMPLE_IR)], {
      cwd: folder,
      env: { ...process.env, ...env },
    });
    while (!existsSync(path(`${signal}.pid`))) await setTimeout(20);
    child.kill(signal);
    expect(await once(child, 'exit')).toEqual([null, signal]);
    while (isRunning(Number(read(`${signal}.pid`)))) await setTimeout(20);
    expect([readdirSync(env.TMPDIR), existsSync(path('slow.s'))]).toEqual([[], false]);
  });
});
