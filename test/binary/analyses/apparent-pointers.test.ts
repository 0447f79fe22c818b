// In a linked file without relocations, which numbers in the data may be pointers to code.
import { expect, test } from '@jest/globals';
import { sized } from '../../helpers/assembly.js';
import { auditTools } from '../../helpers/machine-code.js';
import { scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence, write } = scratch;
const { assemble, auditFiles } = auditTools(scratch);

test('two constants that together spell an address are no pointer, but a pointer that is not aligned is one', async () => {
  const gadgetsWith = async (data) => {
    const code =
      '.globl f; .type f,@function; f: movsd a(%rip),%xmm0; movsd b(%rip),%xmm1; lfence; .Lmiddle: incb (%rdi)';
    write('chance.s', `${code}; shlq $0,(%rsp); lfence; ret; .size f,.-f; .section .rodata; .p2align 3; ${data}\n`);
    tool('gcc', ['-nostdlib', '-static', '-e', 'f', 'chance.s', '-o', 'chance']);
    return (await auditFiles('chance')).summary.openGadgets;
  };
  expect(await gadgetsWith('a: .skip 5; .quad .Lmiddle; .skip 3; b = a + 8')).toBe(0);
  expect(await gadgetsWith('a: .skip 5; .quad .Lmiddle; .skip 3; b: .quad 0')).toBe(1);
});

test('in a static program, a number that looks like a label is an entry only for its own branches', async () => {
  const gadgetsWith = async (branch) => {
    const code = `.globl _start; .type _start,@function; _start: lfence; .Lmiddle: incb (%rdi); mov (%rsi),%rdi; ${branch}; ud2`;
    write('whole.s', `${code}; .size _start,.-_start; .data; .quad .Lmiddle\n`);
    tool('gcc', ['-nostdlib', '-static', 'whole.s', '-o', 'whole']);
    return (await auditFiles('whole')).summary.openGadgets;
  };
  expect([await gadgetsWith('lfence; call *%rbx'), await gadgetsWith('call *%rbx')]).toEqual([0, 1]);
});

test.each([
  ['a dead return', 'lfence; RETURN; 1: ret'],
  ['a label between an enclu and its leaf number', 'lfence; mov $9,%eax; 1: mov (%rsp),%rbx; enclu; RETURN'],
])('in a linked file, four bytes of data may point to %s', (_, body) => {
  const user = sized('g', 'mov table(%rip),%ecx; lfence; call *%rcx; RETURN');
  const statuses = ['7', '1b', '1b-table'].map((word) => {
    tool('ld', ['-e', 'f', assemble(`${sized('f', body)}${user}.data\ntable: .long 7, ${word}, 7\n`), '-o', 'linked']);
    return mirfence(['audit', 'linked']).status;
  });
  expect(statuses).toEqual([0, 1, 1]);
});
