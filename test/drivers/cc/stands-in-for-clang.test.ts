// mirfence cc, beside the clang that it stands in for.
import { existsSync, mkdirSync, readdirSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { fencesAdded } from '../../../scripts/lib/assembly.mjs';
import { casePath, LLVM_VERSIONS, MIRFENCE, repo, scratchFolder } from '../../helpers/run.js';

const { tool, attempt, mirfence, read, write, writeProgram, path, folder } = scratchFolder();
const CC = ['cc', '--cc', 'clang-22'];
const cc = (...args) => tool(MIRFENCE, [...CC, ...args]);
const audit = (...args) => mirfence(['audit', ...args]).status;

write('chase.h', 'int chase(int **);\n');
write('chase.c', '#include "chase.h"\nint chase(int **p) { return **p; }\n');
write(
  'main.c',
  '#include <stdio.h>\n#include "chase.h"\nint main(void) { int x = 7, *p = &x; printf("%d\\n", chase(&p)); }\n',
);
write('warns.c', 'int f(void) { int unused; return 0; }\n');
write('broken.c', 'int f( {\n');
write('bad-asm.c', 'void f(void) { __asm__("frobnicate"); }\n');
write('empty.c', '');

test.each(LLVM_VERSIONS)('clang %d compiles and links C++ with exceptions, and C with asm goto', (version) => {
  tool(MIRFENCE, ['c++', '--cc', `clang-${version}`, '-O2', '-g', casePath('exceptions.cpp'), '-o', 'program']);
  expect(tool('./program')).toBe('unwound 2\ncaught 7\n');
  expect(audit('program', '-f', 'main', '-f', '_Z4fail*')).toBe(0);
  tool(MIRFENCE, ['cc', '-O2', casePath('asm-goto.c'), casePath('asm-goto-main.c'), '-o', 'program'], {
    env: { MIRFENCE_CC: `clang-${version}` },
  });
  expect(tool('./program')).toBe('0 30 5\n');
});

test.each([
  '--version',
  '-dumpversion',
  '-E chase.c',
  '-M chase.c',
  '-fsyntax-only -Wall warns.c',
  '-c -Wall warns.c',
  '-c -Wall -Werror warns.c',
  '-c broken.c',
  '-c bad-asm.c',
  '-c missing.c chase.c',
  '-c empty.c',
  '-c -fno-such-option chase.c',
  '-c chase.c -lunused',
  '-c broken.c warns.c -Wall',
  '',
])("'%s' gives clang's output and exit code", (line) => {
  const args = line.split(' ').filter(Boolean);
  const { status, stdout, stderr } = attempt('clang-22', args);
  expect(mirfence([...CC, ...args])).toMatchObject({ status, stdout, stderr });
});

test("a failed link gives the linker's message", () => {
  expect(mirfence([...CC, 'main.c'])).toMatchObject({
    status: 1,
    stderr: expect.stringMatching("undefined reference to `chase'"),
  });
});

test.each([
  '-O2 -ffunction-sections -fdata-sections -fno-unique-section-names',
  '-O2 -masm=intel',
  '-Os -fno-addrsig -fstack-size-section',
  '-O2 -femulated-tls -falign-loops=64',
  '-O0 -mllvm -x86-asm-syntax=intel',
])('%s, which the IR does not record, reaches the back end', (line) => {
  const args = [...line.split(' '), '-S', casePath('features.c'), '-o', '-'];
  expect(fencesAdded(tool('clang-22', ['-mlvi-cfi', ...args]), cc(...args))).toBeGreaterThan(0);
});

test('-mlvi-hardening is accepted, and changes nothing', () => {
  expect(cc('-O2', '-mlvi-hardening', '-S', 'chase.c', '-o', '-')).toBe(cc('-O2', '-S', 'chase.c', '-o', '-'));
});

test('several sources, a response file and standard input are each hardened', () => {
  cc('-O2', '-c', 'chase.c', 'main.c');
  cc(`@${write('arguments', '-O2 -c chase.c -o "from response.o"')}`);
  tool(MIRFENCE, [...CC, '-c', '-x', 'c', '-', '-o', 'piped.o'], { input: read('chase.c') });
  expect(audit('chase.o', 'main.o', 'from response.o', 'piped.o')).toBe(0);
});

test('-MD, -MJ and split DWARF write their files', () => {
  cc('-g', '-gsplit-dwarf', '-MD', '-MF', 'deps.d', '-MJ', 'entry.json', '-c', 'chase.c', '-o', 'split.o');
  expect(read('deps.d')).toBe('split.o: chase.c chase.h\n');
  const entry = read('entry.json');
  tool('clang-22', [
    '-g',
    '-gsplit-dwarf',
    '-MD',
    '-MF',
    'deps.d',
    '-MJ',
    'entry.json',
    '-c',
    'chase.c',
    '-o',
    'split.o',
    '-fdriver-only',
  ]);
  expect(entry).toBe(read('entry.json').replace(', "-fdriver-only"', ''));
  expect(tool('llvm-dwarfdump-22', ['split.dwo'])).toMatch('"chase"');
});

test('a precompiled header can be made and used', () => {
  cc('-x', 'c-header', 'chase.h', '-o', 'chase.pch');
  cc('-include-pch', 'chase.pch', '-c', 'chase.c', '-o', 'with-pch.o');
  expect(audit('with-pch.o')).toBe(0);
});

test('a profile-guided build prints the same', () => {
  cc('-O2', '-fprofile-instr-generate=run.profraw', casePath('features.c'), '-o', 'program');
  const expected = tool('./program');
  tool('llvm-profdata-22', ['merge', 'run.profraw', '-o', 'run.profdata']);
  cc('-O2', '-fprofile-instr-use=run.profdata', '-c', casePath('features.c'));
  cc('features.o', '-o', 'program');
  expect([tool('./program'), audit('features.o')]).toEqual([expected, 0]);
});

describe('assembly sources', () => {
  const source = (entry) =>
    `.globl chase\n.type chase,@function\nchase: ${entry}\nmovq (%rdi), %rax\nmovl (%rax), %eax\nret\n.size chase, .-chase\n.section .note.GNU-stack,""\n`;

  test.each(['fenced.s', 'fenced.S'])('%s is hardened', (name) => {
    cc('--strict', write(name, source('')), 'main.c', '-o', 'program');
    expect([tool('./program'), audit('program', '-f', 'chase')]).toEqual(['7\n', 0]);
  });

  test.each([
    [
      'bytes that do not decode',
      source('lfence\n.byte 0x06'),
      "unchecked.s:4: error: function 'chase' cannot be checked at 0x3: bytes that are not",
    ],
    [
      'a gadget written as bytes outside any function',
      `${source('')}.text\n.byte 0x48, 0x8b, 0x07, 0x8b, 0x00, 0xc3\n`,
      'unchecked.s:10: error: ',
    ],
  ])('%s: reported, and not taken as safe', (_, text, message) => {
    const result = mirfence([...CC, '--strict', '-c', write('unchecked.s', text)]);
    expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining(message) });
    expect(existsSync(path('unchecked.o'))).toBe(false);
  });

  test.each(['clang-22', 'gcc'])(
    'with %s, an included file is hardened, and debug information keeps its lines',
    (compiler) => {
      mkdirSync(path('include'), { recursive: true });
      write('include/load.inc', '.macro LOAD\nmovq (%rdi), %rdi\n.endm\n');
      write('lines.s', `.include "load.inc"\r\n${source('LOAD').replaceAll('\n', '\r\n')}`);
      tool(MIRFENCE, ['cc', '--cc', compiler, '--strict', '-g', '-I', 'include', '-c', 'lines.s']);
      const [, address] = /(\w+):.*mov +\(%rax\)/.exec(tool('objdump', ['-d', 'lines.o']));
      expect(tool('addr2line', ['-s', '-e', 'lines.o', address])).toBe('lines.s:6\n');
    },
  );
});

test.each([
  ['-emit-llvm -c chase.c', 'writes IR'],
  ['-fembed-bitcode -c chase.c', 'compiled later'],
  ['-m32 -c chase.c', '32-bit x86'],
  ['--target=x86_64-w64-mingw32 -c chase.c', 'Windows'],
  ['--llc llc-19 -c chase.c', 'they must match'],
  ['--cc true -c chase.c', 'neither clang nor gcc'],
  ['--cc gcc -m32 -c chase.c', '32-bit x86'],
  ['-flto -ffat-lto-objects -c chase.c', 'compiled later'],
  ['--cc no-such-clang -c chase.c', 'cannot find'],
])("'%s' is refused", (line, reason) => {
  expect(mirfence([...CC, ...line.split(' '), '-o', 'refused'])).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(reason),
  });
  expect(existsSync(path('refused'))).toBe(false);
});

test('--save-temps keeps each stage, and -v prints each command', () => {
  const { stderr } = mirfence([...CC, '--save-temps', '-v', '-O2', '-c', 'chase.c', '-o', 'kept.o']);
  expect(stderr).toMatch(/-cc1 .* -S [^]*-cc1as/);
  expect(readdirSync(folder)).toEqual(expect.arrayContaining(['kept.direct.s', 'kept.marked.s', 'kept.hardened.s']));
  expect(fencesAdded(read('kept.direct.s'), read('kept.hardened.s'))).toBe(2);
});

test.each([
  [13, 2, 'unsupported'],
  [21, 0, 'untested'],
])('an llc that says it is LLVM %d is called what it is', (version, status, word) => {
  writeProgram(
    'other-llc',
    `#!/bin/sh\nif [ "$1" = --version ]; then echo "LLVM version ${version}.0.0"; else exec llc-22 "$@"; fi\n`,
  );
  const result = mirfence(['llc'], { input: 'define void @f() { ret void }', env: { MIRFENCE_LLC: './other-llc' } });
  expect(result).toMatchObject({ status, stderr: expect.stringMatching(`LLVM ${version}, which is ${word}`) });
});

describe('a parallel build through the wrappers', () => {
  const env = { CC: repo('dist/mirfence-cc.cjs'), CXX: repo('dist/mirfence-cxx.cjs'), MIRFENCE_CC: 'clang-22' };

  test('with make', () => {
    write('Makefile', 'CFLAGS = -O2 -g -MD\nmade: chase.o main.o\n\t$(CC) $^ -o $@\n');
    tool('make', ['-B', '-j2'], { env });
    expect([tool('./made'), audit('chase.o', 'main.o')]).toEqual(['7\n', 0]);
  });

  test('with CMake', () => {
    write(
      'throws.cpp',
      '#include <cstdio>\nextern "C" int chase(int **);\nint main() { int x = 7, *p = &x; try { throw chase(&p); } catch (int n) { std::printf("%d\\n", n); } }\n',
    );
    write(
      'CMakeLists.txt',
      'cmake_minimum_required(VERSION 3.20)\nproject(demo C CXX)\nadd_library(chase STATIC chase.c)\nadd_executable(demo throws.cpp)\ntarget_link_libraries(demo chase)\n',
    );
    mkdirSync(path('build'));
    expect(tool('cmake', ['-B', 'build', '-DCMAKE_BUILD_TYPE=RelWithDebInfo'], { env })).toMatch(
      'CXX compiler identification is Clang 22',
    );
    tool('cmake', ['--build', 'build', '-j2'], { env });
    expect([tool('build/demo'), audit('build/libchase.a'), audit('build/demo', '-f', 'main')]).toEqual(['7\n', 0, 0]);
  });
});

test.each(['--help', '--version'])('a configure script can ask the assembler for %s', (option) => {
  const args = [`-Wa,${option}`, '-c', '-o', 'none.o', '-x', 'assembler', '/dev/null'];
  expect(tool(MIRFENCE, ['cc', '--cc', 'gcc', ...args])).toBe(tool('gcc', args));
});
