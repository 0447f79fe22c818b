// Hardening does not use a register that the build reserves.
import { expect, test } from '@jest/globals';
import { compileTools } from '../../helpers/compile.js';
import { casePath, LLVM_VERSIONS, scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool, attempt, write } = scratch;
const { strictCc } = compileTools(scratch);

test('a register that gcc reserves is kept, with a precompiled header too', () => {
  strictCc('gcc', '-ffixed-r11 -x c-header', write('all.h', '#include <stdio.h>\n'));
  strictCc('gcc', '-ffixed-r11 -Werror=invalid-pch -include all.h -o program', casePath('compile/fixed-r11.c'));
  expect(tool('./program')).toBe('42\n');
});

test.each(LLVM_VERSIONS)('clang %d cannot reserve %%r11, so lvi-cfi may use it', (version) => {
  const compile = (flag, input) => attempt(`clang-${version}`, [flag, '-S', '-xc', '-', '-o', '-'], { input }).status;
  expect(compile('-ffixed-r11', '')).toBe(1);
  expect(compile('-O2', 'register long depth asm("r11"); long peek(void) { return depth; }')).toBe(1);
});
