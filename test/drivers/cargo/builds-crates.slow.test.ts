// mirfence cargo on a crate with a dependency, a build script, assembly, threads and a panic.
import { cpSync, readdirSync } from 'node:fs';
import { beforeAll, expect, test } from '@jest/globals';
import { casePath, MIRFENCE, scratchFolder } from '../../helpers/run.js';
import { openBeyondStartUp } from '../../helpers/start-up.js';

const { tool, attempt, mirfence, write, writeProgram, path, folder } = scratchFolder();

const BUILT = 'target/mirfence/x86_64-unknown-linux-gnu/lines';

beforeAll(() => cpSync(casePath('cargo'), folder, { recursive: true }));

test('a program runs right, has line numbers, leaves only start-up code open, and is built once', () => {
  const build = ['cargo', 'build', '--profile', 'lines', '--strict'];
  tool(MIRFENCE, build);
  const { stdout, stderr } = attempt(`${BUILT}/enclave`, [], { env: { RUST_BACKTRACE: '1' } });
  expect([stdout, stderr]).toEqual(['42 caught true\n', expect.stringMatching(/enclave::pick\s+at .*src\/main.rs:6/)]);

  const { functions } = JSON.parse(mirfence(['audit', '--format', 'json', `${BUILT}/enclave`]).stdout);
  expect(openBeyondStartUp(functions)).toEqual([]);
  expect(functions.map(({ name }) => name)).toEqual(expect.arrayContaining(['chase', 'twice', 'thrice']));

  expect(mirfence(build).stderr).not.toMatch('Compiling');
  expect(readdirSync(path('target'))).not.toContain('lines');
}, 300_000);

test('a static library with thread-local data is strict and audits clean', () => {
  const manifest =
    '[package]\nname = "counter"\nversion = "0.1.0"\n[lib]\npath = "counter.rs"\ncrate-type = ["staticlib"]\n[workspace]\n';
  cpSync(casePath('cargo/.cargo'), path('counter/.cargo'), { recursive: true });
  write('counter/Cargo.toml', manifest);
  write(
    'counter/counter.rs',
    `thread_local!(static COUNT: std::cell::Cell<i32> = std::cell::Cell::new(40));
    #[no_mangle] pub extern "C" fn next() -> i32 { COUNT.with(|count| { count.set(count.get() + 1); count.get() }) }\n`,
  );
  tool(MIRFENCE, ['cargo', 'build', '--release', '--strict'], { cwd: path('counter') });
  const library = 'counter/target/mirfence/x86_64-unknown-linux-gnu/release/libcounter.a';
  tool(MIRFENCE, ['audit', library]);
  write('main.c', 'int next(void);\nint main(void) { next(); return next(); }\n');
  tool('gcc', ['main.c', library, '-o', 'program']);
  tool('gcc', ['-shared', '-Wl,-u,next', library, '-o', 'libcounter.so']);
  tool('gcc', ['main.c', './libcounter.so', '-o', 'dynamic']);
  expect([attempt('./program').status, attempt('./dynamic').status]).toEqual([42, 42]);
}, 300_000);

test('a rustc that is newer than any llc is named', () => {
  writeProgram('future', '#!/bin/sh\necho "rustc 9.0.0\nhost: x86_64-unknown-linux-gnu\nLLVM version: 99.1.0"\n');
  const result = mirfence(['cargo', 'build'], { env: { RUSTC: path('future') } });
  expect(result).toMatchObject({
    status: 2,
    stderr: expect.stringMatching('uses LLVM 99, which is newer than any llc found'),
  });
});
