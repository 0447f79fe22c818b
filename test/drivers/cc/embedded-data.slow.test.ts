// Data that a source embeds with #embed or .incbin reaches the object whole.
import { mkdirSync } from 'node:fs';
import { test } from '@jest/globals';
import { compileTools, STRICT_CLANG } from '../../helpers/compile.js';
import { MIRFENCE, scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool, write, path } = scratch;
const { expectClosed, throughCc } = compileTools(scratch);

test('.incbin searches the include path', () => {
  mkdirSync(path('blobs'));
  write('blobs/blob.bin', 'abc');
  for (const compiler of ['clang-22', 'gcc'])
    expectClosed(throughCc(compiler, 'compile/incbin-include-path.c', '-I blobs'));
});

test.each([
  ['#embed', 'const unsigned char blob[] = {\n#embed "blob.bin"\n};'],
  ['.incbin', '__asm__(".section .rodata; blob: .incbin \\"blob.bin\\"; .text");'],
])('megabytes of data by %s arrive whole', (_, text) => {
  write('blob.bin', Buffer.concat(new Array(20_000).fill(Buffer.from([...Array(256).keys()]))));
  tool(MIRFENCE, [...STRICT_CLANG, '-std=c23', '-c', write('blob.c', text), '-o', 'case.o']);
  tool('objcopy', ['-O', 'binary', '-j', '.rodata', 'case.o', 'copy.bin']);
  tool('cmp', ['blob.bin', 'copy.bin']);
});
