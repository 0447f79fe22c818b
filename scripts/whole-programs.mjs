// Runs every command of docs/whole-programs.md as it is written: static C, C++ and Rust programs, which must run right,
// pass `audit --no-assumptions`, and show the oracle nothing.
import assert from 'node:assert/strict';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { unpack } from './lib/debian-sources.mjs';
import { pathWithMirfence, repo, succeed, withTemporaryFolder } from './lib/tools.mjs';
import { requireClean, summaryOf } from './oracle/oracle.mjs';

const RUST_TARGET = 'x86_64-unknown-linux-gnu';

const commands = [...readFileSync(repo('docs/whole-programs.md'), 'utf8').matchAll(/^```sh\n([^]*?)^```/gm)].map(
  ([, block]) => block,
);

await withTemporaryFolder(async (folder) => {
  const inFolder = { cwd: folder, env: { ...process.env, PATH: pathWithMirfence(folder), RUST_BACKTRACE: '0' } };
  for (const name of ['musl', 'mbedtls']) unpack(name, join(folder, name));
  const inSqlite = { cwd: unpack('sqlite3', join(folder, 'sqlite')) };
  succeed('./configure', [], inSqlite);
  succeed('make', ['shell.c'], inSqlite);
  cpSync(repo('test/cases/prebuilt/whole.cpp'), join(folder, 'program.cpp'));
  succeed('c++', ['-O2', 'program.cpp', '-o', 'plain++'], inFolder);
  cpSync(repo('test/cases/cargo'), join(folder, 'crate'), { recursive: true });
  // The workload's library is a header, which musl's include path does not have.
  const workload = readFileSync(repo('scripts/workloads/format.c'), 'utf8').replace(/<(stb\/.*)>/, '"/usr/include/$1"');
  writeFileSync(join(folder, 'program.c'), workload);
  succeed('cc', ['-O2', 'program.c', '-o', 'plain'], inFolder);

  const output = succeed('bash', ['-euxo', 'pipefail', '-c', commands.join('')], {
    ...inFolder,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const expected = succeed('./plain', [], inFolder);
  assert.ok(output.includes(succeed('./plain++', [], inFolder)), 'the C++ program prints something else');
  for (const program of ['./program-musl', './program-lto']) assert.equal(succeed(program, [], inFolder), expected);
  assert.match(output, /^500500$/m);
  assert.match(output, /All tests PASS/);
  assert.equal(output.match(/^42 caught /gm)?.length, 2, 'the Rust program prints something else');
  console.log(output.match(/^\d+ functions: .*/gm).join('\n'));
  const traced = [
    ['program'],
    ['sqlite3', ':memory:', 'select 6 * 7'],
    [`crate/target/mirfence/${RUST_TARGET}/release/enclave`],
  ];
  for (const [program, ...args] of traced)
    console.log(`${program}: ${summaryOf(await requireClean(program, { args, cwd: folder }))}`);
});
