// mirfence cargo learns the target wherever cargo does, and a library without std links as cargo's own does.
import { existsSync, mkdirSync } from 'node:fs';
import { beforeAll, expect, test } from '@jest/globals';
import { MIRFENCE, scratchFolder } from '../../helpers/run.js';

const { tool, attempt, mirfence, write, path } = scratchFolder();
const HOST = 'x86_64-unknown-linux-gnu';
const FOREIGN = 'aarch64-unknown-linux-gnu';

beforeAll(() => {
  write(
    'Cargo.toml',
    `[package]\nname = "share"\nversion = "0.1.0"\n[lib]\npath = "share.rs"\ncrate-type = ["staticlib"]
    [profile.release]\npanic = "abort"\n[workspace]\n`,
  );
  write(
    'share.rs',
    `#![no_std]
    #[panic_handler] fn stop(_: &core::panic::PanicInfo) -> ! { loop {} }
    #[no_mangle] pub extern "C" fn share(a: u64, b: u64) -> u64 { (((a as u128) << 70) / ((b as u128) << 66 | 1)) as u64 }\n`,
  );
  write('foreign.toml', `build.target = "${FOREIGN}"\n`);
  write('includes.toml', 'include = [{ path = "absent.toml", optional = true }, "foreign.toml"]\n');
  mkdirSync(path('inner/.cargo'), { recursive: true });
  write('inner/.cargo/config.toml', `build.target = ["${FOREIGN}"]\n`);
});

test("a library without std that calls the compiler's helpers needs no personality routine", () => {
  const elsewhere = ['--config', 'build.build-dir="plain"'];
  tool(MIRFENCE, ['cargo', 'build', '--release', '--strict', '--target', 'host-tuple', ...elsewhere]);
  expect(existsSync(path('plain/release'))).toBe(false);
  const library = `target/mirfence/${HOST}/release/libshare.a`;
  tool(MIRFENCE, ['audit', '--no-assumptions', library]);
  write('main.c', 'long share(long, long);\nint main(void) { return share(3, 2); }\n');
  tool('gcc', ['main.c', library, '-o', 'program']);
  expect(attempt('./program').status).toBe(23);
});

test.each([
  ['the environment', [], { CARGO_BUILD_TARGET: 'host-tuple' }],
  [
    'the last --config',
    ['--config', 'foreign.toml', '--config=build.target="host-tuple"'],
    { CARGO_BUILD_TARGET: FOREIGN },
  ],
])('host-tuple is the host in %s', (_, args, env) => {
  const checked = tool(MIRFENCE, ['cargo', 'check', '--release', '--message-format=json', ...args], { env });
  expect(checked).toMatch(`target/mirfence/${HOST}/release/deps/libshare`);
});

test.each([
  ['a value of --config', ['--config', `build.target="${FOREIGN}"`], '.'],
  ['a file of --config', ['--config', 'foreign.toml'], '.'],
  ['an included file', ['--config', 'includes.toml'], '.'],
  ['an array that another is joined to', ['--config', 'build.target=["host-tuple"]'], 'inner'],
])('a target is seen in %s', (_, args, folder) => {
  expect(mirfence(['cargo', 'build', ...args], { cwd: path(folder) })).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(`the target '${FOREIGN}' is not x86-64`),
  });
});
