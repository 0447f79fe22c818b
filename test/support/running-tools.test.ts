// How external tools are run: what reaches them, what comes back, and what running them costs other commands.
import { closeSync, constants, cpSync, openSync, rmSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { buildSync } from 'esbuild';
import { withWorkspace } from '../../src/support/workspace.js';
import { casePath, EXAMPLE, MIRFENCE, repo, scratchFolder } from '../helpers/run.js';

const { path, write, writeProgram, tool, attempt } = scratchFolder();

const CHASE = repo('docs/examples/chase.s');

const run = (program, args, options) => withWorkspace({}, (workspace) => workspace.run(program, args, options));
const runScript = (script, options) => run(process.execPath, ['-e', script], options);

function fromRemovedFolder(...args) {
  writeProgram('from-removed', '#!/bin/sh\nmkdir gone && cd gone && rmdir ../gone && exec "$@"\n');
  return attempt(path('from-removed'), [MIRFENCE, ...args]);
}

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

describe("a tool that shares the job server's pipe", () => {
  /** Runs it from a new process, whose streams are unopened. It prints the flags of that process's input and output. */
  function runSharing(env: NodeJS.ProcessEnv) {
    const script = `
      import { openSync, writeSync } from 'node:fs';
      import { withWorkspace } from ${JSON.stringify(repo('src/support/workspace.ts'))};
      const pipe = openSync('shared-jobs', 'r+');
      process.env.CARGO_MAKEFLAGS = '--jobserver-auth=' + pipe + ',' + pipe;
      const files = [0, 1].map((descriptor) => '/proc/' + process.pid + '/fdinfo/' + descriptor);
      withWorkspace({}, (workspace) => workspace.run('grep', ['-h', '^flags', ...files], { sharesJobServer: true }))
        .then(({ stdout }) => writeSync(1, stdout));`;
    buildSync({
      stdin: { contents: script, resolveDir: repo('.') },
      bundle: true,
      platform: 'node',
      define: { 'import.meta.url': JSON.stringify(pathToFileURL(repo('dist/index.js')).href) },
      outfile: path('sharing.cjs'),
    });
    return attempt(process.execPath, ['sharing.cjs'], { input: '', env });
  }

  beforeAll(() => void tool('mkfifo', ['shared-jobs']));

  test.each(['', 'child_process'])('leaves the standard streams in blocking mode, with NODE_DEBUG=%s', (NODE_DEBUG) => {
    const flags = runSharing({ NODE_DEBUG }).stdout.match(/\d+/g);
    expect(flags?.map((octal) => parseInt(octal, 8) & constants.O_NONBLOCK)).toEqual([0, 0]);
  });
});

describe('the library', () => {
  /** Runs a program that uses the library, and gives what it prints. */
  function runProgram(body: string): string {
    const library = JSON.stringify(repo('dist/index.js'));
    write('program.mjs', `import fs from 'node:fs';\nimport { hardenAssembly } from ${library};\n${body}`);
    return tool('prlimit', ['--nofile=256', process.execPath, 'program.mjs']);
  }

  test('runs tools in a current folder that has been renamed, and not in a new one at its old path', () => {
    const printed = runProgram(String.raw`
      fs.mkdirSync('before');
      process.chdir('before');
      const oldPath = process.cwd();
      fs.writeFileSync('k.inc', '.set K, 1\n');
      fs.renameSync(oldPath, '../after');
      fs.mkdirSync(oldPath);
      console.log(String((await hardenAssembly({ text: '.include "k.inc"\n.data\n.long K\n' })).assembly));`);
    expect(printed).toMatch('.long K');
  });

  test('says that it cannot run a tool when no descriptors are left for the pipes', () => {
    const printed = runProgram(String.raw`
      const harden = () => hardenAssembly({ text: 'nop\n' });
      await harden();
      const taken = [];
      try {
        for (;;) taken.push(fs.openSync('/dev/null'));
      } catch {
        for (const descriptor of taken.slice(-3)) fs.closeSync(descriptor);
      }
      await harden().catch(({ message }) => console.log(message));`);
    expect(printed).toMatch(/^cannot run '.*as': spawn .*as EMFILE\n$/);
  });
});

describe('the command', () => {
  test('leaves the pipes that it shares with a build in blocking mode', () => {
    // It stands in for the assembler, and records the flags of mirfence's standard input and output.
    writeProgram('as', '#!/bin/sh\ngrep -h ^flags /proc/$PPID/fdinfo/0 /proc/$PPID/fdinfo/1 >> flags\nexec as "$@"\n');
    tool(MIRFENCE, ['asm', '--as', path('as'), CHASE, '-o', 'chase.s'], { input: '' });
    const flags = tool('cut', ['-f2', 'flags']).trim().split('\n');
    expect(new Set(flags.map((octal) => parseInt(octal, 8) & constants.O_NONBLOCK))).toEqual(new Set([0]));
  });

  test('runs tools from a current folder that has been removed', () => {
    expect(fromRemovedFolder('asm', CHASE, '-o', path('removed.s'))).toMatchObject({ status: 0, stderr: '' });
  });

  test('names a tool that cannot start, from a current folder that has been removed', () => {
    writeProgram('broken-as', '#!/no/such/interpreter\n');
    const { stderr } = fromRemovedFolder('asm', '--as', path('broken-as'), CHASE);
    expect(stderr).toMatch(`cannot run '${path('broken-as')}': no such file or directory`);
  });

  test.each(['execa', '*'])('runs tools with NODE_DEBUG=%s', (NODE_DEBUG) => {
    const { status, stdout, stderr } = attempt(MIRFENCE, ['asm', CHASE], { env: { NODE_DEBUG } });
    expect({ status, stdout }).toEqual({ status: 0, stdout: tool(MIRFENCE, ['asm', CHASE]) });
    expect(stderr).not.toMatch('(done in');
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
