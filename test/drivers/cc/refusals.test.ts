// mirfence cc refuses a command line whose output it cannot harden, and writes nothing.
import { existsSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { CC, writeChaseProgram } from '../../helpers/clang.js';
import { scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { mirfence, path } = scratch;

writeChaseProgram(scratch);

test.each([
  ['-emit-llvm -c chase.c', 'writes IR'],
  ['-fembed-bitcode -c chase.c', 'compiled later'],
  ['-m32 -c chase.c', '32-bit x86'],
  ['--target=x86_64-w64-mingw32 -c chase.c', 'Windows'],
  ['--llc llc-19 -c chase.c', 'they must match'],
  ['--cc true -c chase.c', 'neither clang nor gcc'],
  ['--cc gcc -m32 -c chase.c', '32-bit x86'],
  ['-flto -ffat-lto-objects -c chase.c', 'compiled later'],
  ['--cc no-such-clang -c chase.c', 'cannot find'],
])("'%s' is refused", (line, reason) => {
  expect(mirfence([...CC, ...line.split(' '), '-o', 'refused'])).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(reason),
  });
  expect(existsSync(path('refused'))).toBe(false);
});
