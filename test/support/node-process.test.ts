// How mirfence's own Node children start and end, seen through a plugin's process.
import { expect, test } from '@jest/globals';
import { EXAMPLE, MIRFENCE, scratchFolder } from '../helpers/run.js';

const { path, read, write, tool, attempt, mirfence } = scratchFolder();

const hardenWith = (plugin: string): string[] => ['harden', EXAMPLE, '--plugin', path(plugin), '-o', 'out.mir'];

test('a crash is reported at once, though a grandchild holds the channel open', () => {
  // The grandchild lives until mirfence has ended.
  write(
    'forks.c',
    `#include <signal.h>
    #include <stdlib.h>
    #include <unistd.h>
    int optimize_cut(void) {
      pid_t mirfence = getppid();
      if (fork() != 0) abort();
      close(1);
      close(2);
      while (kill(mirfence, 0) == 0) usleep(10000);
      _exit(0);
    }`,
  );
  tool('gcc', ['-shared', '-fPIC', 'forks.c', '-o', 'forks.so']);
  expect(mirfence([...hardenWith('forks.so'), '--plugin-timeout', '5']).stderr).toMatch('it crashed with SIGABRT');
});

test('a child does not run the -e script that started its parent', () => {
  write('throws.mjs', "export function cut() { throw new Error('the plugin ran'); }");
  const script = `
    require('fs').appendFileSync('runs', 'run ');
    process.argv = ${JSON.stringify([process.execPath, MIRFENCE, ...hardenWith('throws.mjs')])};
    if (!process.send) require(process.argv[1]);`;
  expect(attempt(process.execPath, ['-e', script]).stderr).toMatch('the plugin ran');
  expect(read('runs')).toBe('run ');
});

test("a child has its parent's PATH", () => {
  write('path.mjs', 'export function cut() { throw new Error(`PATH is ${process.env.PATH}.`); }');
  const { stderr } = attempt(process.execPath, [MIRFENCE, ...hardenWith('path.mjs')], { env: { PATH: '/tools' } });
  expect(stderr).toMatch('PATH is /tools.');
});
