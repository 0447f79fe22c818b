// How external tools are run: what reaches them, what comes back, and what running them costs other commands.
import { closeSync, constants, cpSync, openSync, rmSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { withWorkspace } from '../../src/support/workspace.js';
import { casePath, EXAMPLE, MIRFENCE, repo, scratchFolder } from '../helpers/run.js';

const { path, write, writeProgram, tool, attempt } = scratchFolder();

const run = (program, args, options) => withWorkspace({}, (workspace) => workspace.run(program, args, options));
const runScript = (script, options) => run(process.execPath, ['-e', script], options);

describe('a tool', () => {
  test('has its output kept as it is', async () => {
    const result = await runScript(String.raw`process.stdout.write('\ufeffout\n'); process.stderr.write('err\r\n')`);
    expect(result).toEqual({ exitCode: 0, stdout: '\ufeffout\n', stderr: 'err\r\n' });
  });

  test("may print more than execa's default limit of 100 MB", async () => {
    const size = 100_000_001;
    expect((await run('head', ['-c', String(size), '/dev/zero'])).stdout.length).toBe(size);
  });

  test('gives its exit code, or the signal that killed it', async () => {
    expect(await runScript('process.exit(7)')).toEqual({ exitCode: 7, stdout: '', stderr: '' });
    expect(await runScript("process.kill(process.pid, 'SIGKILL')")).toMatchObject({ exitCode: 1, signal: 'SIGKILL' });
  });

  test('that cannot be started is named, with the cause', async () => {
    const [missing, plain] = [path('missing'), path(write('plain', ''))];
    await expect(run(missing, [])).rejects.toThrow(`cannot run '${missing}': no such file or directory`);
    await expect(run(plain, [])).rejects.toThrow(`cannot run '${plain}': permission denied`);
  });

  test('gets a file itself as standard input, not a pipe', async () => {
    const stdin = path(write('input', 'text'));
    expect((await runScript("console.log(require('fs').fstatSync(0).isFile())", { stdin })).stdout).toBe('true\n');
  });

  test("gets the job server's pipe under the same number, if it is to share it", async () => {
    tool('mkfifo', ['jobs']);
    const pipe = openSync(path('jobs'), 'r+');
    process.env.CARGO_MAKEFLAGS = `-j --jobserver-auth=${pipe},${pipe}`;
    try {
      const target = async (options) => (await run('readlink', [`/proc/self/fd/${pipe}`], options)).stdout;
      expect(await target({ sharesJobServer: true })).toBe(`${path('jobs')}\n`);
      expect(await target({})).toBe('');
    } finally {
      delete process.env.CARGO_MAKEFLAGS;
      closeSync(pipe);
    }
  });

  test('can be fed after it has started, and need not read what it is fed', async () => {
    const fedLater = (data) => ({ later: new Promise((resolve) => setTimeout(resolve, 50, data)) });
    expect((await run('cat', [], fedLater(Buffer.from('late')))).stdout).toBe('late');
    expect((await run('head', ['-c', '1'], fedLater(Buffer.alloc(1 << 24)))).exitCode).toBe(0);
    const tooLate = fedLater(Buffer.from('late'));
    expect((await run('false', [], tooLate)).exitCode).toBe(1);
    await tooLate.later;
  });
});

describe('the command', () => {
  test('leaves the pipes that it shares with a build in blocking mode', () => {
    // It stands in for the assembler, and records the flags of mirfence's standard input and output.
    writeProgram('as', '#!/bin/sh\ngrep -h ^flags /proc/$PPID/fdinfo/0 /proc/$PPID/fdinfo/1 >> flags\nexec as "$@"\n');
    tool(MIRFENCE, ['asm', '--as', path('as'), repo('docs/examples/chase.s'), '-o', 'chase.s'], { input: '' });
    const flags = tool('cut', ['-f2', 'flags']).trim().split('\n');
    expect(new Set(flags.map((octal) => parseInt(octal, 8) & constants.O_NONBLOCK))).toEqual(new Set([0]));
  });

  test('runs tools from a current folder that has been removed', () => {
    writeProgram('from-removed', '#!/bin/sh\nmkdir gone && cd gone && rmdir ../gone && exec "$@"\n');
    const args = [MIRFENCE, 'asm', repo('docs/examples/chase.s'), '-o', path('removed.s')];
    expect(attempt(path('from-removed'), args)).toMatchObject({ status: 0, stderr: '' });
  });

  test('loads execa only to run a tool', () => {
    cpSync(repo('dist'), path('copy/dist'), { recursive: true });
    tool('ln', ['-s', repo('node_modules'), 'copy/node_modules']);
    rmSync(path('copy/dist/execa.cjs'));
    const withoutExeca = (...args) => attempt(path('copy/dist/mirfence.cjs'), args);
    const compile = ['cc', '--cc', 'gcc', '-O2', '-c', casePath('rep-movs.c'), '-o', 'hardened.o'];
    tool(MIRFENCE, compile);

    expect(withoutExeca('harden', EXAMPLE, '-o', 'hardened.mir').status).toBe(0);
    expect(withoutExeca('check', 'hardened.mir').status).toBe(0);
    expect(withoutExeca('audit', 'hardened.o').status).toBe(0);
    expect(withoutExeca(...compile).stderr).toMatch("'execa', which did not load");
  });
});
