// A hardened link exports the same symbols, and its map and dependency file name no temporary file.
import { beforeAll, describe, expect, test } from '@jest/globals';
import { compileTools } from '../../helpers/compile.js';
import { scratchFolder, words } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool, read, write } = scratch;
const { strictCc } = compileTools(scratch);

const TEMPORARY = /mirfence-/;

describe.each(['-flto', '-flto=thin'])('a link with %s', (mode) => {
  const LINK = `${mode} -shared api.o user.o`;
  const exportsOf = (file) => tool('nm', ['-D', '--defined-only', '-j', file]);

  beforeAll(() => {
    const compile = (name, text, flag) => tool('clang-22', ['-O2', '-fPIC', flag, '-c', write(`${name}.c`, text)]);
    compile('api', 'int secret(int), other(int); int api(int x) { return secret(x) + other(x); }', mode);
    compile('user', 'int shared(int), native(int); int user(int x) { return shared(x) + native(x); }', '-fno-lto');
    compile(
      'secret',
      '__attribute__((noinline)) int secret(int x) { return 3 * x; } int shared(int x) { return x; }',
      mode,
    );
    compile('native', 'int native(int x) { return 5 * x; }', '-fno-lto');
    compile('other', 'int other(int x) { return 7 * x; }', mode);
    tool('llvm-ar-22', words('rcs libsecret.a secret.o native.o'));
    tool('llvm-ar-22', words('rcsT libother.a other.o'));
  });

  test.each([
    ['lld', 'libsecret.a libother.a -Wl,--exclude-libs,ALL'],
    ['lld', '-s -L. -lsecret -lother -Wl,--exclude-libs=libother.a'],
    ['lld', '-Wl,--whole-archive libsecret.a libother.a -Wl,--no-whole-archive,--exclude-libs=libsecret.a'],
    ['bfd', '-Wl,--whole-archive libsecret.a libother.a -Wl,--no-whole-archive,--exclude-libs=libsecret.a'],
  ])('%s %s exports what clang does', (linker, flags) => {
    tool('clang-22', words(`-O2 ${LINK} ${flags} -fuse-ld=lld -o plain.so`));
    strictCc('clang-22', `${LINK} ${flags} -fuse-ld=${linker} -o hardened.so`);
    expect(exportsOf('hardened.so')).toBe(exportsOf('plain.so'));
  });

  test.each(['lld', 'bfd'])("%s's map and dependency file name the inputs", (linker) => {
    const sideFiles = `-Wl,-Map,link.map,--dependency-file=link.d${linker === 'lld' ? ',--why-extract=why' : ''}`;
    strictCc('clang-22', `${LINK} libsecret.a libother.a -fuse-ld=${linker} ${sideFiles} -o linked.so`);
    expect(read('link.d') + read('link.map')).not.toMatch(TEMPORARY);
    expect(read('link.d').match(/^\S+(?=:)/gm)).toEqual(expect.arrayContaining(words('linked.so api.o libsecret.a')));
    if (linker === 'lld') expect(read('why')).toMatch(/^api\.o\tlibsecret\.a\(secret\.o\)\tsecret$/m);
  });
});

test.each(['lld', 'bfd', 'gold'])('under --audit-link, the side files of %s name the output', (linker) => {
  write('one.c', 'int one(void) { return 1; }');
  const sideFiles = '-Wl,--Map=one.map,--dependency-file,one.d';
  strictCc('clang-22', `--audit-link -shared -nostdlib -fuse-ld=${linker} ${sideFiles} one.c -o one.so`);
  expect(read('one.d')).toMatch(/^one\.so: \\\n +one\.c\n/);
  expect(read('one.d') + read('one.map')).not.toMatch(TEMPORARY);
});
