// Hardened code keeps to Intel's CET, or stops claiming the part that it cannot keep.
import { expect, test } from '@jest/globals';
import { compileTools } from '../../helpers/compile.js';
import { exported } from '../../helpers/run-assembly.js';
import { MIRFENCE, scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence, write } = scratch;
const { disassembly, expectClosed, throughCc, throughLlc } = compileTools(scratch);

test('endbr64 and patchable NOPs stay first', () => {
  const text = tool(MIRFENCE, ['asm'], { input: exported('f', 'endbr64\nnop\nnop\nincb (%rdi)\nret') });
  expect(text).toMatch(/f:\nendbr64\nnop\nnop\nlfence\n\s*incb/);
});

test('an object that must jump by a return stops claiming a shadow stack', () => {
  const note = '.section .note.gnu.property,"a"; .p2align 3; .long 4,16,5; .asciz "GNU"; .long 0xc0000002,4,3,0\n';
  const features = (body) => {
    const { stderr } = mirfence(['cc', '--cc', 'gcc', '--strict', '-c', write('cet.s', exported('f', body) + note)]);
    return [/x86 feature: (.*)/.exec(tool('readelf', ['-n', 'cet.o']))[1], stderr.includes('cet-dropped')];
  };
  const withFreeRegister = 'jmp *2f(,%rdi,8); 1: mov $1,%r11d; ret; .section .rodata; 2: .quad 1b';
  expect([features(withFreeRegister), features('jmp *(%rdi)')]).toEqual([
    ['IBT, SHSTK', false],
    ['IBT', true],
  ]);
});

test('an object that claims CET returns with ret', () => {
  const flags = '-fcf-protection=full';
  for (const compile of [
    () => throughCc('clang-22', 'features.c', flags),
    () => throughCc('gcc', 'features.c', flags),
    () => throughLlc('features.c', flags),
  ]) {
    expectClosed(compile());
    expect(tool('readelf', ['-n', 'case.o'])).toMatch('IBT, SHSTK');
    expect(disassembly()).not.toMatch(/pop +%r..\s+\w+:\s+lfence\s+\w+:\s+jmp +\*%r(?!11)|ret +\$/);
  }
});
