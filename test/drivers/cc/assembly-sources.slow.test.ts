// mirfence cc hardens assembly sources, and reports what it cannot check in them.
import { existsSync, mkdirSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { CC, clangTools, writeChaseProgram } from '../../helpers/clang.js';
import { MIRFENCE, scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence, write, path } = scratch;
const { auditStatus, cc } = clangTools(scratch);

writeChaseProgram(scratch);

const source = (entry) =>
  `.globl chase\n.type chase,@function\nchase: ${entry}\nmovq (%rdi), %rax\nmovl (%rax), %eax\nret\n.size chase, .-chase\n.section .note.GNU-stack,""\n`;

test.each(['fenced.s', 'fenced.S'])('%s is hardened', (name) => {
  cc('--strict', write(name, source('')), 'main.c', '-o', 'program');
  expect([tool('./program'), auditStatus('program', '-f', 'chase')]).toEqual(['7\n', 0]);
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
])('%s: reported, which fails --strict', (_, text, message) => {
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
