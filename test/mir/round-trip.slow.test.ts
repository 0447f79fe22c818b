// The MIR that each version of LLVM writes is read in full, and printed back unchanged.
import { describe, expect, test } from '@jest/globals';
import { check, parse, printBytes } from '../../src/index.js';
import { compileTools } from '../helpers/compile.js';
import { LLVM_VERSIONS, scratchFolder } from '../helpers/run.js';

const scratch = scratchFolder();
const { tool } = scratch;
const { emitCase } = compileTools(scratch);

describe.each(LLVM_VERSIONS)('LLVM %d', (version) => {
  test.each([[[]], [['-g']]])('MIR from both splice points is printed back byte for byte, with %j', (flags) => {
    for (const name of ['features.c', 'exceptions.cpp', 'asm-goto.c', 'assembly.c']) {
      emitCase(name, version, ['-mlvi-cfi', '-march=skylake-avx512', ...flags]);
      for (const stop of ['-stop-before=x86-lvi-load', '-stop-after=x86-lvi-ret']) {
        const mir = tool(`llc-${version}`, [stop, 'case.ll', '-o', '-'], { encoding: 'buffer' });
        const module = parse(mir);
        expect(mir.equals(printBytes(module))).toBe(true);
        expect(check(module).warnings.filter(({ code }) => code.startsWith('unknown'))).toEqual([]);
      }
    }
  });
});
