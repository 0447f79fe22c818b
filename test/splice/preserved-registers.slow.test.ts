// A hardened return clobbers no register that the calling convention preserves.
import { describe, expect, test } from '@jest/globals';
import { compileTools } from '../helpers/compile.js';
import { LLVM_VERSIONS, scratchFolder } from '../helpers/run.js';

const scratch = scratchFolder();
const { tool } = scratch;
const { expectClosed, throughCc, throughLlc } = compileTools(scratch);

describe.each(LLVM_VERSIONS)('LLVM %d', (version) => {
  test.each(['preserve_most', 'preserve_all', 'no_caller_saved_registers'])(
    'a return keeps what %s preserves',
    (convention) => {
      const flags = `-w -DCONV=${convention}`;
      const name = 'compile/preserve-most.c';
      for (const compile of [
        () => throughCc(`clang-${version}`, name, flags),
        () => throughLlc(name, `${flags} ${version % 2 ? '' : '-g'}`, '--verify-splice', version),
      ]) {
        expectClosed(compile());
        tool('cc', ['case.o', '-o', 'program']);
        expect(tool('./program')).toBe('15\n');
      }
    },
  );
});
