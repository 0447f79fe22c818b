// Every form of relocation table is read, and one that cannot be read is reported.
import { expect, test } from '@jest/globals';
import { Image } from '../../src/elf/image.js';
import { elfTools } from '../helpers/elf.js';
import { ARGUMENT, auditTools, gadgetsOf } from '../helpers/machine-code.js';
import { scratchFolder } from '../helpers/run.js';

const scratch = scratchFolder();
const { write } = scratch;
const { elfOf, expectUnanalysed, linkLibrary, patch } = elfTools(scratch);
const { assemble, auditFiles } = auditTools(scratch);

/** Only the pointer says that `use` has callers that are not seen. */
const HOOKED = 'FN f; call use; RETURN; LOCAL use; incb (%rdi); RETURN; .data; .p2align 3; .quad use';

test.each([
  '-z rel',
  '--pack-dyn-relocs=android',
  '--pack-dyn-relocs=android -z rel',
  '--pack-dyn-relocs=relr',
  '--pack-dyn-relocs=android+relr --use-android-relr-tags',
])('a link with %s gives the pointers that a plain table does', async (flags) => {
  const text = `${HOOKED}; .rept 20; .quad use; .endr; .rept 4; .quad 0, f, f+3, use+1-1, elsewhere; .endr`;
  const pointers = (name) => {
    const { relocations, regions } = new Image(elfOf(name));
    const startOf = (section) => regions.find((region) => region.name === section).start;
    return Array.from(relocations, ([at, { target }]) => [at - startOf('.data'), target - startOf('.text')]).sort();
  };
  const plain = pointers(linkLibrary(text));
  expect(pointers(linkLibrary(text, ...flags.split(' ')))).toEqual(plain);
  const report = await auditFiles(linkLibrary(HOOKED, ...flags.split(' ')));
  expect([gadgetsOf(report), report.unanalysed]).toEqual([ARGUMENT, []]);
});

test("an object's REL table takes its addends from the relocated fields", async () => {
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
  await expectUnanalysed(assemble(`FN f; ${branch('elsewhere')}; RETURN`), 'relocations', /type 15/);
});

test.each([
  ['.rela.data', () => assemble(HOOKED)],
  ['.rela.dyn', () => linkLibrary(HOOKED)],
])('an unknown type of table or of entry in %s is not analysed', async (table, make) => {
  const name = make();
  const retyped = patch(name, table, (header) => header.writeUInt32LE(0x60000042, 4));
  await expectUnanalysed(retyped, 'relocations', /section type 0x60000042/);
  const unknownEntry = patch(name, table, (_, entries) => entries.writeUInt32LE(99, 8));
  await expectUnanalysed(unknownEntry, 'relocations', /type 99/);
});

test.each(['.rela.dyn', '.dynsym', '.dynamic'])(
  '%s is reported as unread where only the program headers lead to it',
  async (table) => {
    const hidden = patch(linkLibrary(HOOKED), table, (header) => header.writeUInt32LE(1, 4));
    await expectUnanalysed(hidden, 'relocations', /no section of its type covers/);
  },
);
