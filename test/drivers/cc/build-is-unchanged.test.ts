// Hardening changes nothing else about a build: exports, wrapped calls, reserved registers, includes and side files.
import { mkdirSync } from 'node:fs';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { commandAssembler } from '../../../src/tools/assembler.js';
import { withWorkspace } from '../../../src/support/workspace.js';
import { casePath, LLVM_VERSIONS, MIRFENCE, scratchFolder } from '../../helpers/run.js';

const { tool, attempt, mirfence, write, read, path } = scratchFolder();
const words = (line) => line.split(' ');
const cc = (compiler, line, ...more) =>
  tool(MIRFENCE, ['cc', '--cc', compiler, '--strict', '-O2', ...words(line), ...more]);
const TEMPORARY = /mirfence-/;

describe.each(['-flto', '-flto=thin'])('%s', (mode) => {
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
    cc('clang-22', `${LINK} ${flags} -fuse-ld=${linker} -o hardened.so`);
    expect(exportsOf('hardened.so')).toBe(exportsOf('plain.so'));
  });

  test.each(['lld', 'bfd'])("%s's map and dependency file name the inputs", (linker) => {
    const sideFiles = `-Wl,-Map,link.map,--dependency-file=link.d${linker === 'lld' ? ',--why-extract=why' : ''}`;
    cc('clang-22', `${LINK} libsecret.a libother.a -fuse-ld=${linker} ${sideFiles} -o linked.so`);
    expect(read('link.d') + read('link.map')).not.toMatch(TEMPORARY);
    expect(read('link.d').match(/^\S+(?=:)/gm)).toEqual(expect.arrayContaining(words('linked.so api.o libsecret.a')));
    if (linker === 'lld') expect(read('why')).toMatch(/^api\.o\tlibsecret\.a\(secret\.o\)\tsecret$/m);
  });
});

test.each(['lld', 'bfd', 'gold'])('under --audit-link, the side files of %s name the output', (linker) => {
  write('one.c', 'int one(void) { return 1; }');
  const sideFiles = '-Wl,--Map=one.map,--dependency-file,one.d';
  cc('clang-22', `--audit-link -shared -nostdlib -fuse-ld=${linker} ${sideFiles} one.c -o one.so`);
  expect(read('one.d')).toMatch(/^one\.so: \\\n +one\.c\n/);
  expect(read('one.d') + read('one.map')).not.toMatch(TEMPORARY);
});

test.each([
  ['clang-22', '-fvisibility=default'],
  ['clang-22', '-fvisibility=hidden'],
  ['gcc', '-fno-ipa-ra'],
])('a tuned call is still wrapped, with %s %s', (compiler, flag) => {
  tool(MIRFENCE, ['cc', '--cc', compiler, '--tune', '-O2', flag, '-c', casePath('compile/wrapped-call.c')]);
  tool('clang-22', words('-fuse-ld=lld -Wl,--wrap=get wrapped-call.o -o program'));
  expect(tool('./program')).toBe('2\n');
});

describe('a reserved register', () => {
  test('is kept by gcc, with a precompiled header too', () => {
    cc('gcc', '-ffixed-r11 -x c-header', write('all.h', '#include <stdio.h>\n'));
    cc('gcc', '-ffixed-r11 -Werror=invalid-pch -include all.h -o program', casePath('compile/fixed-r11.c'));
    expect(tool('./program')).toBe('42\n');
  });

  test.each(LLVM_VERSIONS)("cannot be lvi-cfi's, since clang %d reserves none", (version) => {
    const compile = (flag, input) => attempt(`clang-${version}`, [flag, '-S', '-xc', '-', '-o', '-'], { input }).status;
    expect(compile('-ffixed-r11', '')).toBe(1);
    expect(compile('-O2', 'register long depth asm("r11"); long peek(void) { return depth; }')).toBe(1);
  });
});

describe.each(['gcc', 'clang-22'])('includes, with %s', (compiler) => {
  const CHASE = 'mov (%rdi),%rdi\nmov (%rdi),%rdi\n';
  const inFunction = (body) => `.text\n.globl f\n.type f,@function\nf:\n${body}\nret\n`;
  const harden = (text) => mirfence(['cc', '--cc', compiler, '--strict', '-c', write('main.s', text)]);

  test.each([
    ['.irp n,1,2\n.include "held.inc"\n.endr', '.ascii "ok\\n"\n'],
    ['.macro m t\n.include "held.inc"\n.endm\nm 1', '.ascii "a\\t"\n'],
    ['.rept 2\n.include "held.inc"\n.endr', '.byte 1\n'],
    ['.if 0\n.include "held.inc"\n.include "absent.inc"\n.include "."\n.endif\n.byte 2', '.else\n.byte 1\n'],
  ])('%j gives the same data', (text, held) => {
    write('held.inc', held);
    const data = () => tool('objdump', words('-s -j .data main.o'));
    expect(harden(`.data\n${text}\n`)).toMatchObject({ status: 0, stderr: '' });
    const hardened = data();
    tool(compiler, ['-c', 'main.s']);
    expect(hardened).toBe(data());
  });

  test('code that is included in a repetition is hardened', () => {
    write('held.inc', CHASE);
    expect(harden(inFunction('.irp n,1,2\n.include "held.inc"\n.endr')).status).toBe(0);
    tool(MIRFENCE, ['audit', 'main.o']);
  });

  test("code that a macro's argument names is fenced around, or refused", () => {
    const text = inFunction('.macro use name\n.include "\\name"\n.endm\nuse held.inc');
    write('held.inc', 'mov (%rdi),%rax\n');
    expect(harden(text).status).toBe(0);
    tool(MIRFENCE, ['audit', 'main.o']);
    write('held.inc', CHASE);
    expect(harden(text)).toMatchObject({ status: 2, stderr: expect.stringMatching(/main\.s:\d+/) });
  });
});

describe("the assembler's dependency file", () => {
  beforeAll(() => {
    mkdirSync(path('some folder'));
    write('some folder/taken.inc', 'nop\n');
    write('untaken.inc', 'nop\n');
    write('header.h', '');
    const text = '.include "taken.inc"\n.if 0\n.include "untaken.inc"\n.endif\n.data\n.incbin "header.h"\n';
    write('lists.s', text);
    write('lists.S', `#include "header.h"\n${text}`);
  });
  const RULE = 'lists.s some\\ folder/taken.inc header.h';
  const sorted = (rule) =>
    rule
      .trim()
      .split(/(?<!\\) /)
      .sort();

  test.each(['-Wa,--MD,lists.d', '-Wa,--MD=lists.d'])('%s', (option) => {
    cc('gcc', `${option} -c lists.s -I`, 'some folder');
    expect(sorted(read('lists.d'))).toEqual(sorted(`lists.o: ${RULE}`));
  });

  test('through asm', () => {
    tool(MIRFENCE, ['asm', '-I', 'some folder', ...words('lists.s -o out.s -- --MD lists.d')]);
    expect(sorted(read('lists.d'))).toEqual(sorted(`out.s: ${RULE}`));
  });

  test.each(['gcc', 'clang-22'])("is not %s's own, which stays as it is", (compiler) => {
    const args = [...words('-MD -MF own.d -c lists.S -I'), 'some folder'];
    tool(compiler, ['-O2', ...args]);
    const plain = read('own.d');
    cc(compiler, '-O2', ...args);
    expect(read('own.d')).toBe(plain);
  });
});

test.each([
  ['as', '-W'],
  ['as', '--no-warn'],
  ['llvm-mc-22', '-filetype=obj --no-warn'],
  ['clang-22', '-cc1as -triple x86_64-linux -filetype obj -massembler-no-warn'],
  ['clang-22', '-c -w -Wa,--no-warn'],
])('a probe gives the warnings that %s %s silences', (program, flags) =>
  withWorkspace({}, async (workspace) => {
    const { run } = commandAssembler(workspace, program, words(flags));
    const source = path(write('warns.s', '.warning "heard"\n'));
    expect((await run(source, path('warns.o'), 'probe')).stderr).toMatch('heard');
    expect((await run(source, path('warns.o'), 'final')).stderr).toBe('');
  }),
);
