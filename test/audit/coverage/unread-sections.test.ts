// Code outside the executable sections is reported, and never skipped in silence.
import { expect, test } from '@jest/globals';
import { elfTools } from '../../helpers/elf.js';
import { ARGUMENT, auditTools, CLEAN, gadgetsOf } from '../../helpers/machine-code.js';
import { scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool } = scratch;
const { expectUnanalysed, linkLibrary, patch } = elfTools(scratch);
const { assemble, auditFiles } = auditTools(scratch);

test.each([
  ['.section .enclave_entry; FN f; ret', /function 'f' is in '.enclave_entry'/],
  ['.data; FN f; ret', /function 'f' is in '.data'/],
  ['FN f; call 1f; RETURN; .section .rodata; 1: ret', /branch into '.rodata'/],
  ['FN f; jmp 1f; .section .other; 1: ret', /branch into '.other'/],
  ['.section .late,"ax",@nobits; .zero 16', /no bytes of the executable section '.late'/],
])('`%s` is reported as not analysed', (text, reason) => expectUnanalysed(assemble(text), 'section', reason));

test('a compressed code section is reported as not analysed', async () => {
  const compressed = patch(assemble('FN f; RETURN'), '.text', (header) => header.writeUInt32LE(0x806, 8));
  await expectUnanalysed(compressed, 'section', /compressed/);
});

test.each([
  [['-e', 'g'], '', /entry point/],
  [['-init=g'], '', /DT_INIT/],
  [['-fini=g'], '', /DT_FINI/],
  [[], '.section .init_array; .quad g', /constructor/],
  [['--no-rosegment'], '.type g,@function', /function 'g'/],
])('code in a data section is reported when linked with %j and `%s`', async (flags, more, reason) => {
  const text = `FN f; RETURN; .section .rodata; .globl g; .hidden g; g: ret; ${more}`;
  await expectUnanalysed(linkLibrary(text, ...flags), 'section', reason);
});

test('bytes of an executable segment that no section covers are reported', async () => {
  const cut = patch(linkLibrary('FN f; RETURN; ret'), '.text', (header) => header.writeUInt32LE(12, 32));
  await expectUnanalysed(cut, 'section', /no section covers/);
});

test('the loader is a caller of DT_INIT', async () => {
  const text = 'FN f; call use; RETURN; .globl use; .hidden use; LOCAL use; incb (%rdi); RETURN';
  expect(gadgetsOf(await auditFiles(linkLibrary(text, '-init=use')))).toEqual(ARGUMENT);
});

test.each(['ld.bfd', 'ld.gold', 'ld.lld-22'])('every executable byte that %s writes is analysed', async (linker) => {
  assemble('FN f; RETURN; .section .rodata; .byte 1; .section .more,"ax"; .p2align 6; LOCAL g; RETURN; .data; .quad g');
  for (const flags of [['-shared'], ['-e', 'f', '--emit-relocs'], ['-e', 'f', '-N']]) {
    tool(linker, [...flags, 'code.o', '-o', 'linked']);
    expect((await auditFiles('linked')).summary).toMatchObject(CLEAN);
  }
});
