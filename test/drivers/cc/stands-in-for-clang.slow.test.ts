// mirfence cc takes the command lines that clang does, and gives the same messages and side files.
import { readdirSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { fencesAdded } from '../../../scripts/lib/assembly.mjs';
import { CC, clangTools, writeChaseProgram } from '../../helpers/clang.js';
import { MIRFENCE, scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool, attempt, mirfence, read, write, folder } = scratch;
const { auditStatus, cc } = clangTools(scratch);

writeChaseProgram(scratch);
write('warns.c', 'int f(void) { int unused; return 0; }\n');
write('broken.c', 'int f( {\n');
write('bad-asm.c', 'void f(void) { __asm__("frobnicate"); }\n');
write('empty.c', '');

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

test('-mlvi-hardening is accepted, and changes nothing', () => {
  expect(cc('-O2', '-mlvi-hardening', '-S', 'chase.c', '-o', '-')).toBe(cc('-O2', '-S', 'chase.c', '-o', '-'));
});

test('several sources, a response file and standard input are each hardened', () => {
  cc('-O2', '-c', 'chase.c', 'main.c');
  cc(`@${write('arguments', '-O2 -c chase.c -o "from response.o"')}`);
  tool(MIRFENCE, [...CC, '-c', '-x', 'c', '-', '-o', 'piped.o'], { input: read('chase.c') });
  expect(auditStatus('chase.o', 'main.o', 'from response.o', 'piped.o')).toBe(0);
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
  expect(auditStatus('with-pch.o')).toBe(0);
});

test('--save-temps keeps each stage, and -v prints each command', () => {
  const { stderr } = mirfence([...CC, '--save-temps', '-v', '-O2', '-c', 'chase.c', '-o', 'kept.o']);
  expect(stderr).toMatch(/-cc1 .* -S [^]*-cc1as/);
  expect(readdirSync(folder)).toEqual(expect.arrayContaining(['kept.direct.s', 'kept.marked.s', 'kept.hardened.s']));
  expect(fencesAdded(read('kept.direct.s'), read('kept.hardened.s'))).toBe(2);
});

test.each(['--help', '--version'])('a configure script can ask the assembler for %s', (option) => {
  const args = [`-Wa,${option}`, '-c', '-o', 'none.o', '-x', 'assembler', '/dev/null'];
  expect(tool(MIRFENCE, ['cc', '--cc', 'gcc', ...args])).toBe(tool('gcc', args));
});
