// Setup on an unreliable network: the real npm, against a local registry that drops a connection.
import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { createServer } from 'node:http';
import { expect, test } from '@jest/globals';
import { execa } from 'execa';
import { repo, scratchFolder } from '../helpers/run.js';

const { tool, path, read, write, writeProgram, attempt } = scratchFolder();
const RETRY = repo('scripts/retry.sh');

test('an install survives a response that breaks off midway', async () => {
  for (const folder of ['leaf', 'project']) mkdirSync(path(folder));
  const manifest = { name: 'leaf', version: '1.0.0' };
  write('leaf/package.json', JSON.stringify(manifest));
  write('project/package.json', JSON.stringify({ dependencies: { leaf: '1.0.0' } }));
  tool('npm', ['pack', './leaf']);

  let dropped = false;
  const server = createServer((request, response) => {
    if (request.url === '/leaf.tgz') return response.end(read('leaf-1.0.0.tgz', null));
    const body = JSON.stringify({
      name: 'leaf',
      versions: { '1.0.0': { ...manifest, dist: { tarball: `http://${request.headers.host}/leaf.tgz` } } },
    });
    response.writeHead(200, { 'content-type': 'application/json', 'content-length': body.length });
    if (dropped) return response.end(body);
    dropped = true;
    response.write(body.slice(0, 10), () => request.socket.end());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  try {
    const local = [
      `--registry=http://127.0.0.1:${server.address().port}`,
      '--noproxy=127.0.0.1',
      `--cache=${path('cache')}`,
      '--no-audit',
      '--no-update-notifier',
    ];
    await execa(RETRY, ['npm', 'install', ...local], { cwd: path('project') });
  } finally {
    server.close();
  }
  expect(dropped).toBe(true);
  expect(JSON.parse(read('project/node_modules/leaf/package.json'))).toEqual(manifest);
});

test('a command that keeps failing is given up on, with its exit code', () => {
  mkdirSync(path('bin'));
  writeProgram('bin/sleep', '#!/bin/sh\n');
  writeProgram('fails', '#!/bin/sh\necho "$1"\nexit 7\n');
  expect(attempt(RETRY, ['./fails', 'a b'], { env: { PATH: `${path('bin')}:${process.env.PATH}` } })).toMatchObject({
    status: 7,
    stdout: 'a b\n'.repeat(4),
  });
});
