// The comparison that proves a lift notices each kind of difference between two objects.
import { expect, test } from '@jest/globals';
import { readElf } from '../../src/elf/elf.js';
import { Image } from '../../src/elf/image.js';
import { differences } from '../../src/lift/same-object.js';
import { fn, rewriteTools } from '../helpers/rewrite.js';
import { scratchFolder } from '../helpers/run.js';

const scratch = scratchFolder();
const { read } = scratch;
const { assemble } = rewriteTools(scratch);

test.each([
  ['$1', '$2', 'contents'],
  ['data+8', 'data+4', 'relocation'],
  ['.hidden', '.protected', "symbol 'f'"],
  ['offset 16', 'offset 24', 'unwind record'],
  ['.loc 1 7', '.loc 1 8', 'source line'],
  ['.balign 8', '.balign 4', 'header'],
])('the proof of a lift tells %s from %s', (part, other, subject) => {
  const text = `.file 1 "a.c"; .hidden f; ${fn('f', '.cfi_startproc; .loc 1 7\n push $1; .cfi_def_cfa_offset 16; push data+8; ud2; .cfi_endproc')} .data; .balign 8; .quad 0`;
  const [image, same, changed] = [text, text, text.replace(part, () => other)].map(
    (each) => new Image(readElf(read(assemble(each), null))),
  );
  expect(differences(image, same, true)).toEqual([]);
  expect(differences(image, changed, true)).toEqual([expect.stringMatching(subject)]);
});
