// Audit reads every form of relocation table, and skips no part of a file in silence.
import { describe, expect, test } from '@jest/globals';
import { readElf } from '../../../src/elf/elf.js';
import { Image } from '../../../src/elf/image.js';
import { auditTools, CLEAN, gadgetsOf } from '../../helpers/machine-code.js';
import { scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool, read, write } = scratch;
const { assemble, auditFiles } = auditTools(scratch);

/** Only the pointer says that `use` has callers that are not seen. */
const HOOKED = 'FN f; call use; RETURN; LOCAL use; incb (%rdi); RETURN; .data; .p2align 3; .quad use';
const ARGUMENT = ['arguments -> incb (%rdi)'];

const elfOf = (name) => readElf(read(name, null));

function patch(name, sectionName, change) {
  const elf = elfOf(name);
  const section = elf.sections.find((each) => each.name === sectionName);
  change(elf.bytes.subarray(section.headerOffset), section.bytes);
  return write('patched', elf.bytes);
}

function link(text, ...flags) {
  tool('ld.lld-22', ['-shared', ...flags, assemble(text), '-o', 'code.so']);
  return 'code.so';
}

async function expectDoubt(name, cause, reason) {
  const { unanalysed } = await auditFiles(name);
  expect(unanalysed).toContainEqual(expect.objectContaining({ cause, reason: expect.stringMatching(reason) }));
}

describe('relocations', () => {
  test.each([
    '-z rel',
    '--pack-dyn-relocs=android',
    '--pack-dyn-relocs=android -z rel',
    '--pack-dyn-relocs=relr',
    '--pack-dyn-relocs=android+relr --use-android-relr-tags',
  ])('%s gives the pointers that a plain table does', async (flags) => {
    const text = `${HOOKED}; .rept 20; .quad use; .endr; .rept 4; .quad 0, f, f+3, use+1-1, elsewhere; .endr`;
    const pointers = (name) => {
      const { relocations, regions } = new Image(elfOf(name));
      const startOf = (section) => regions.find((region) => region.name === section).start;
      return Array.from(relocations, ([at, { target }]) => [at - startOf('.data'), target - startOf('.text')]).sort();
    };
    const plain = pointers(link(text));
    expect(pointers(link(text, ...flags.split(' ')))).toEqual(plain);
    const report = await auditFiles(link(HOOKED, ...flags.split(' ')));
    expect([gadgetsOf(report), report.unanalysed]).toEqual([ARGUMENT, []]);
  });

  test("an object's REL table takes its addends from the places", async () => {
    const { bytes, sections } = elfOf(assemble(HOOKED));
    const [data, table] = ['.data', '.rela.data'].map((name) => sections.find((each) => each.name === name));
    table.bytes.copy(data.bytes, 0, 16, 24);
    bytes.writeUInt32LE(9, table.headerOffset + 4);
    bytes.writeUInt32LE(16, table.headerOffset + 32);
    expect(gadgetsOf(await auditFiles(write('rel.o', bytes)))).toEqual(ARGUMENT);
  });

  test('a relocated short branch is followed, and one out of the section is not analysed', async () => {
    const branch = (target) => `.byte 0xeb, 0; .reloc .-1, R_X86_64_PC8, ${target}-1`;
    const text = `FN f; mov (%rdi),%rdi; ${branch('g')}; FN h; RETURN; g: incb (%rdi); RETURN`;
    expect(gadgetsOf(await auditFiles(assemble(text)))).toContain('mov (%rdi),%rdi -> incb (%rdi)');
    await expectDoubt(assemble(`FN f; ${branch('elsewhere')}; RETURN`), 'relocations', /type 15/);
  });

  test.each([
    ['.rela.data', () => assemble(HOOKED)],
    ['.rela.dyn', () => link(HOOKED)],
  ])('an unknown type of table or of entry in %s is not analysed', async (table, make) => {
    const name = make();
    const retyped = patch(name, table, (header) => header.writeUInt32LE(0x60000042, 4));
    await expectDoubt(retyped, 'relocations', /section type 0x60000042/);
    const unknownEntry = patch(name, table, (_, entries) => entries.writeUInt32LE(99, 8));
    await expectDoubt(unknownEntry, 'relocations', /type 99/);
  });

  test.each(['.rela.dyn', '.dynsym', '.dynamic'])('%s is missed where only the loader is told of it', async (table) => {
    const hidden = patch(link(HOOKED), table, (header) => header.writeUInt32LE(1, 4));
    await expectDoubt(hidden, 'relocations', /no section of its type covers/);
  });
});

describe('code outside executable sections', () => {
  test.each([
    ['.section .enclave_entry; FN f; ret', /function 'f' is in '.enclave_entry'/],
    ['.data; FN f; ret', /function 'f' is in '.data'/],
    ['FN f; call 1f; RETURN; .section .rodata; 1: ret', /branch into '.rodata'/],
    ['FN f; jmp 1f; .section .other; 1: ret', /branch into '.other'/],
    ['.section .late,"ax",@nobits; .zero 16', /no bytes of the executable section '.late'/],
  ])('%s', (text, reason) => expectDoubt(assemble(text), 'section', reason));

  test('a compressed section', async () => {
    const compressed = patch(assemble('FN f; RETURN'), '.text', (header) => header.writeUInt32LE(0x806, 8));
    await expectDoubt(compressed, 'section', /compressed/);
  });

  test.each([
    [['-e', 'g'], '', /entry point/],
    [['-init=g'], '', /DT_INIT/],
    [['-fini=g'], '', /DT_FINI/],
    [[], '.section .init_array; .quad g', /constructor/],
    [['--no-rosegment'], '.type g,@function', /function 'g'/],
  ])('linked with %j %s', async (flags, more, reason) => {
    const text = `FN f; RETURN; .section .rodata; .globl g; .hidden g; g: ret; ${more}`;
    await expectDoubt(link(text, ...flags), 'section', reason);
  });

  test('bytes of a segment that its section leaves out', async () => {
    const cut = patch(link('FN f; RETURN; ret'), '.text', (header) => header.writeUInt32LE(12, 32));
    await expectDoubt(cut, 'section', /no section covers/);
  });

  test('the loader is a caller of DT_INIT', async () => {
    const text = 'FN f; call use; RETURN; .globl use; .hidden use; LOCAL use; incb (%rdi); RETURN';
    expect(gadgetsOf(await auditFiles(link(text, '-init=use')))).toEqual(ARGUMENT);
  });

  test.each(['ld.bfd', 'ld.gold', 'ld.lld-22'])('what %s writes raises no doubt', async (linker) => {
    assemble(
      'FN f; RETURN; .section .rodata; .byte 1; .section .more,"ax"; .p2align 6; LOCAL g; RETURN; .data; .quad g',
    );
    for (const flags of [['-shared'], ['-e', 'f', '--emit-relocs'], ['-e', 'f', '-N']]) {
      tool(linker, [...flags, 'code.o', '-o', 'linked']);
      expect((await auditFiles('linked')).summary).toMatchObject(CLEAN);
    }
  });
});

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
