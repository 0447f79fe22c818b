// Runs every command of docs/whole-programs.md as it is written: static C and Rust programs against a hardened musl,
// which must run right and pass `audit --no-assumptions`.
import assert from 'node:assert/strict';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { unpack, unpackParts } from './lib/debian-sources.mjs';
import { pathWithMirfence, repo, succeed, withTemporaryFolder } from './lib/tools.mjs';

const commands = [...readFileSync(repo('docs/whole-programs.md'), 'utf8').matchAll(/^```sh\n([^]*?)^```/gm)].map(
  ([, block]) => block,
);

await withTemporaryFolder((folder) => {
  const inFolder = { cwd: folder, env: { ...process.env, PATH: pathWithMirfence(folder), RUST_BACKTRACE: '0' } };
  for (const name of ['musl', 'mbedtls']) unpack(name, join(folder, name));
  unpackParts('llvm-toolchain-14', join(folder, 'llvm'), ['libunwind', 'compiler-rt/lib/builtins']);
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
  assert.ok(output.includes(expected), 'the C program prints something else');
  assert.equal(succeed('./program-lto', [], inFolder), expected);
  assert.match(output, /All tests PASS/);
  assert.equal(output.match(/^42 caught /gm)?.length, 2, 'the Rust program prints something else');
  console.log(output.match(/^\d+ functions: .*/gm).join('\n'));
});
