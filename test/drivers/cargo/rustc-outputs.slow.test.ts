// Whatever rustc is asked to write under mirfence cargo is hardened, is no machine code, or is refused.
import { readdirSync } from 'node:fs';
import { beforeAll, expect, test } from '@jest/globals';
import { isElf } from '../../../src/elf/elf.js';
import { MIRFENCE, scratchFolder } from '../../helpers/run.js';

const { tool, mirfence, write, read, path } = scratchFolder();
const rustc = (line) => ['cargo', 'rustc', '--release', ...line.split(' ')];
const written = (pattern) =>
  readdirSync(path('target'), { recursive: true })
    .filter((name) => pattern.test(name))
    .map((name) => `target/${name}`);

beforeAll(() => {
  write(
    'Cargo.toml',
    '[package]\nname = "chase"\nversion = "0.1.0"\n[lib]\npath = "chase.rs"\n[profile.release]\npanic = "abort"\n[workspace]\n',
  );
  write(
    'chase.rs',
    `#![no_std]
    #[panic_handler] fn stop(_: &core::panic::PanicInfo) -> ! { loop {} }
    #[no_mangle] pub extern "C" fn chase(pointer: &&i32) -> i32 { **pointer }\n`,
  );
});

test.each([
  ['-- --emit=asm', ''],
  ['-- --emit obj=chase.o', ''],
  ['-- --emit=llvm-ir,asm=- -o chase', ''],
  ['--lib', '--emit=asm'],
  ['--crate-type staticlib -- -o moved.a', ''],
  ['--crate-type staticlib -- --emit=link=moved.a', ''],
])('%s with RUSTFLAGS=%s is refused', (line, RUSTFLAGS) => {
  const { status, stderr } = mirfence(rustc(line), { env: { RUSTFLAGS } });
  expect([status, stderr]).toEqual([101, expect.stringMatching('this would escape hardening')]);
  expect(written(/\.[soa]$/)).toEqual([]);
});

test('IR and saved stages hold no machine code', () => {
  tool(MIRFENCE, rustc('-- --emit=llvm-ir,llvm-bc -Csave-temps'));
  expect(written(/\.ll$/)).not.toEqual([]);
  expect(written(/\.[so]$/).filter((name) => name.endsWith('.s') || isElf(read(name, null)))).toEqual([]);
});

test('a --print that goes on to compile is hardened', () => {
  tool(MIRFENCE, rustc('--crate-type cdylib -- --print link-args -Clink-arg=-nostdlib -Csave-temps'));
  tool(MIRFENCE, ['audit', written(/release\/libchase\.so$/)[0]]);
});
