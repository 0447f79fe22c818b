// In a file linked with --emit-relocs, every pointer to code is an entry, with or without a relocation.
import { describe, expect, test } from '@jest/globals';
import { ARGUMENT, auditTools, gadgetsOf } from '../../helpers/machine-code.js';
import { scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool, write } = scratch;
const { assemble, auditFiles } = auditTools(scratch);

describe.each(['ld.bfd', 'ld.lld-22'])('with the relocations that %s keeps', (linker) => {
  const USE = 'FN f; call use; RETURN; LOCAL use; incb (%rdi); RETURN';
  async function gadgetsWith(text, tail, stripping) {
    write('fixed.ld', `SECTIONS { .text 0x500000 : { *(.text) } .data 0x600000 : { *(.data) ${tail} } }`);
    const object = assemble(`.file "code.s"; ${USE}; ${text}; .data; .quad f`);
    tool(linker, ['-e', 'f', '-T', 'fixed.ld', '--emit-relocs', object, '-o', 'linked']);
    if (stripping) tool('strip', [...stripping, 'linked']);
    return gadgetsOf(await auditFiles('linked'));
  }

  test.each([
    ['a packed pointer', '.data; .byte 1; .quad use', ''],
    ['a pointer of four bytes', '.data; .long use, 7', ''],
    ['a pointer of four bytes among the code', '.long use, 7', ''],
    ['an immediate', 'FN g; movl $use, %eax; RETURN', ''],
    ['a slot of the global offset table', 'FN g; pushq use@GOTPCREL(%rip); popq %rax; RETURN', '*(.got)'],
    ["a script's packed pointer", '.globl use', 'BYTE(1) QUAD(use)'],
    ["a script's pointer to a hidden function", '.globl use; .hidden use', 'BYTE(1) QUAD(use)'],
  ])('%s is an entry', async (_, text, tail) => {
    expect(await gadgetsWith(text, tail)).toEqual(ARGUMENT);
  });

  test('a packed pointer to a label is an entry, though code refers to one of its bytes', async () => {
    const label = 'LOCAL g; xorl %edi, %edi; 1: incb (%rdi); RETURN; FN h; call g; leaq 2f+4(%rip), %rax; RETURN';
    expect(await gadgetsWith(`${label}; .data; .byte 1; 2: .quad 1b`, '')).toEqual(ARGUMENT);
  });

  test.each([
    ['-K f', '.data; .quad use', ''],
    ['-K f -K use', 'FN g; movl $f, %ecx; movl $use, %eax; RETURN', ''],
    ['--strip-unneeded', '.globl hook; .set hook, use', 'QUAD(hook)'],
  ])('strip %s hides no pointer', async (flags, text, tail) => {
    expect(await gadgetsWith(text, tail, flags.split(' '))).toEqual(ARGUMENT);
  });
});
