// --exclude-libs keeps an archive's symbols from being exported, but the objects that link-time optimisation makes are
// in no archive. So lld finishes a link of the real inputs, and what that keeps to itself is hidden in those objects.
import { writeFileSync } from 'node:fs';
import { allSymbols, readElf, readSymbols, SectionType } from '../../elf/elf.js';
import { MAX_BINARY_BYTES, readInput } from '../../support/files.js';
import { optionValue } from './side-files.js';

const SYMBOL_SIZE = 24;
const VISIBILITY_OFFSET = 5;
const VISIBILITY_BITS = 3;
const HIDDEN = 2;

export function excludesLibraries(args: readonly string[]): boolean {
  return optionValue(args, 'exclude-libs') !== undefined && !args.some((word) => /^--?(?:r|relocatable)$/.test(word));
}

const withoutVersion = (name: string): string => name.split('@', 1)[0];

/** `model` is the file that lld linked, with its symbol table. */
export function hideWhatIsLocal(model: string, objects: readonly string[]): void {
  const linked = readElf(readInput(model, MAX_BINARY_BYTES));
  const symbols = allSymbols(linked);
  const globals = new Set(symbols.filter(({ global }) => global).map(({ name }) => withoutVersion(name)));
  for (const object of objects) {
    const elf = readElf(readInput(object, MAX_BINARY_BYTES));
    const table = elf.sections.findIndex(({ type }) => type === SectionType.symtab);
    for (const [index, { name, global, defined }] of readSymbols(elf, table).entries()) {
      if (!global || !defined || globals.has(withoutVersion(name))) continue;
      const at = elf.sections[table].offset + SYMBOL_SIZE * index + VISIBILITY_OFFSET;
      elf.bytes[at] = (elf.bytes[at] & ~VISIBILITY_BITS) | HIDDEN;
    }
    writeFileSync(object, elf.bytes);
  }
}
