// Linked and patched ELF files, for the tests of what audit can read.
import { expect } from '@jest/globals';
import { readElf } from '../../src/elf/elf.js';
import { auditTools } from './machine-code.js';

export function elfTools(scratch) {
  const { tool, bytesOf, write } = scratch;
  const { assemble, auditFiles } = auditTools(scratch);

  const elfOf = (name) => readElf(bytesOf(name));

  /** Copies a file, after `change` has edited the header or the contents of one section. Gives the copy's name. */
  function patch(name, sectionName, change) {
    const elf = elfOf(name);
    const section = elf.sections.find((each) => each.name === sectionName);
    change(elf.bytes.subarray(section.headerOffset), section.bytes);
    return write('patched', elf.bytes);
  }

  function linkLibrary(text, ...flags) {
    tool('ld.lld-22', ['-shared', ...flags, assemble(text), '-o', 'code.so']);
    return 'code.so';
  }

  async function expectUnanalysed(name, cause, reason) {
    const { unanalysed } = await auditFiles(name);
    expect(unanalysed).toContainEqual(expect.objectContaining({ cause, reason: expect.stringMatching(reason) }));
  }

  return { elfOf, patch, linkLibrary, expectUnanalysed };
}
