// Input as people save it, and output that is whole or absent.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, readFileSync, truncateSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import { casePath, EXAMPLE, MIRFENCE, scratchFolder } from '../helpers/run.js';

const { tool, attempt, mirfence, read, write, writeProgram, path, folder } = scratchFolder();
const CLEAN = readFileSync(EXAMPLE, 'utf8');
const IR = tool('clang-22', ['-O2', '-S', '-emit-llvm', casePath('rep-movs.c'), '-o', '-']);
const crlf = (text) => text.replaceAll('\n', '\r\n');
const utf16 = (text) => Buffer.from(text, 'utf16le');

describe.each([
  ['CRLF', crlf, crlf],
  ['a byte-order mark', (text) => `\ufeff${text}`, (text) => `\ufeff${text}`],
  ['no final newline', (text) => text.trimEnd(), (text) => text.trimEnd()],
  ['UTF-16 from PowerShell', (text) => utf16(`\ufeff${crlf(text)}`), crlf],
  ['big-endian UTF-16', (text) => utf16(`\ufeff${text}`).swap16(), (text) => text],
  ['UTF-16 without a mark', utf16, (text) => text],
])('with %s', (_, save, expected) => {
  test('MIR gets the same fences', () => {
    expect(tool(MIRFENCE, ['harden', write('saved as.mir', save(CLEAN))])).toBe(
      expected(tool(MIRFENCE, ['harden', EXAMPLE])),
    );
  });

  test('IR gives the same code', () => {
    expect(tool(MIRFENCE, ['llc', write('saved as.ll', save(IR)), '-o', '-'])).toBe(
      tool(MIRFENCE, ['llc'], { input: IR }),
    );
  });
});

test('bytes that are not UTF-8 survive in names and strings', () => {
  const source =
    'const char *text = "caf\xe9"; int chase(int **p) __asm__("caf\\351"); int chase(int **p) { __asm__("# \\377"); return **p; }';
  tool('clang-22', ['-O2', '-w', '-S', '-emit-llvm', write('latin.c', Buffer.from(source, 'latin1'))]);
  const assembly = tool(MIRFENCE, ['llc', '--verify-splice', 'latin.ll', '-o', '-'], { encoding: 'latin1' });
  expect(assembly).toMatch(/"caf\xe9":[^]*# \xff[^]*movq\t\(%rdi\), %rax\n\tlfence[^]*"caf\\351"/);
  const withComment = (text) => Buffer.from(`# \xff\xfe\xe9\n${text}`, 'latin1');
  expect(tool(MIRFENCE, ['harden'], { input: withComment(CLEAN), encoding: 'buffer' })).toEqual(
    withComment(tool(MIRFENCE, ['harden', EXAMPLE])),
  );
});

describe('bad input', () => {
  const expectRefusal = (args, cause) => {
    write('out', 'earlier');
    const { status, stderr } = mirfence([...args, '-o', 'out']);
    expect({ status, stderr }).toEqual({ status: 2, stderr: expect.stringMatching(cause) });
    expect(stderr).not.toMatch(/internal error|\n +at /);
    expect(read('out')).toBe('earlier');
  };

  test.each([
    ['empty', '', 'the input is empty'],
    ['binary', readFileSync('/bin/true'), 'bad.mir:1: error: the input is binary'],
    ['prose', 'Dear reader,\n', 'bad.mir:1:1: error: the input is not MIR'],
    ['half a UTF-16 character', utf16(`\ufeff${CLEAN}`).subarray(0, 101), 'truncated or damaged'],
    [
      'a line past the limit',
      CLEAN.replace('LFENCE', `NOOP ${'1'.repeat(2 ** 24)}`),
      'longer than the limit of 16 MiB',
    ],
  ])('%s', (_, data, cause) => expectRefusal(['harden', write('bad.mir', data)], cause));

  test("llc's output, cut anywhere", () => {
    const mir = tool('llc-22', ['-stop-after=x86-lvi-ret'], { input: IR });
    for (const share of [0.1, 0.3, 0.5, 0.7, 0.9, 0.99])
      expectRefusal(
        ['harden', write('bad.mir', mir.slice(0, share * mir.length))],
        /bad.mir:\d+: error: the file is truncated/,
      );
  });

  test('a file past the size limit', () => {
    truncateSync(path(write('huge.mir', '')), 401 * 2 ** 20);
    expectRefusal(['harden', 'huge.mir'], 'larger than the limit of 400 MiB');
  });

  test('a function past the limit on loads', () => {
    expectRefusal(
      ['harden', write('bad.mir', CLEAN.replace('    LFENCE\n', '    $rax = POP64r\n'.repeat(100_001)))],
      'more loads than the limit',
    );
  });

  test.each([
    [['harden', 'missing.mir'], 'missing.mir: error: cannot read the input: no such file'],
    [['harden', '.'], 'it is a directory'],
    [['harden', EXAMPLE, '--strategy', 'best'], 'Invalid values'],
    [['harden', EXAMPLE, '--fast'], 'Unknown argument'],
    [['harden', EXAMPLE, '--report', 'out'], 'the report would overwrite the output'],
    [['harden', EXAMPLE, '--report', 'missing/report.json'], 'cannot write the output'],
    [['llc', 'out'], 'the output would overwrite the input'],
    [['soften'], "unknown command 'soften'"],
  ])('%j', expectRefusal);
});

describe('output', () => {
  const LONG = `${CLEAN}${'# padding\n'.repeat(50_000)}`;

  test('may replace the input', () => {
    tool(MIRFENCE, ['harden', write('in-place.mir', CLEAN), '-o', 'in-place.mir']);
    expect(read('in-place.mir')).toBe(tool(MIRFENCE, ['harden', EXAMPLE]));
  });

  test('that does not fit leaves the earlier file, and no other', () => {
    mkdirSync(path('small'));
    const { status, stderr } = attempt(
      'prlimit',
      ['--fsize=4096', MIRFENCE, 'harden', '-o', write('small/out.mir', 'earlier')],
      { input: LONG },
    );
    expect([status, stderr]).toEqual([2, expect.stringMatching('cannot write the output: the file is too large')]);
    expect([readdirSync(path('small')), read('small/out.mir')]).toEqual([['out.mir'], 'earlier']);
  });

  test('to a full device is an error', () => {
    expect(mirfence(['harden', EXAMPLE, '-o', '/dev/full'])).toMatchObject({
      status: 2,
      stderr: expect.stringMatching('no space left'),
    });
  });

  test('to a closed pipe is an error, and leaves no report', async () => {
    const child = spawn(MIRFENCE, ['harden', write('long.mir', LONG), '--report', 'piped.json'], { cwd: folder });
    child.stdout.destroy();
    expect(await once(child, 'exit')).toEqual([2, null]);
    expect(existsSync(path('piped.json'))).toBe(false);
  });
});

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
    expect([IR, 'not IR'].map((input) => mirfence(['llc'], { input, env }).status)).toEqual([0, 2]);
    expect(readdirSync(env.TMPDIR)).toEqual([]);
  });

  test.each(['SIGINT', 'SIGTERM'])('are gone after %s', async (signal) => {
    writeProgram(
      'slow-llc',
      `#!/bin/sh\n[ "$1" = --version ] && exec llc-22 --version\necho $$ > pid.tmp && mv pid.tmp ${signal}.pid\nexec sleep 1000\n`,
    );
    const env = withTemporaries(signal);
    const child = spawn(MIRFENCE, ['llc', '--llc', './slow-llc', write('slow.ll', IR)], {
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
