// A register is free at a jump through a table only if every path from every label overwrites it before any read.
import { expect, test } from '@jest/globals';
import { Liveness } from '../../../src/binary/analyses/liveness.js';
import { Gpr } from '../../../src/binary/decode/registers.js';
import { recoveryTools } from '../../helpers/recovery.js';
import { scratchFolder } from '../../helpers/run.js';

const { recover } = recoveryTools(scratchFolder());

const KILLS_BOTH = 'mov $1,%r11d; mov $1,%ecx; ret';

test.each([
  ['both labels overwrite it', KILLS_BOTH, Gpr.r11],
  ['one label reads the first choice', `add %r11,%rax; ${KILLS_BOTH}`, Gpr.cx],
  ['one path round a loop reads it', `1: jz 2f; mov (%r11),%eax; jmp 1b; 2: ${KILLS_BOTH}`, Gpr.cx],
  ['one label overwrites only its low byte', 'mov $1,%r11b; mov $1,%ecx; ret', Gpr.cx],
  ['a write may not happen', 'bsf %eax,%r11d; mov $1,%ecx; ret', Gpr.cx],
  ['one label jumps through the table again', 'jmp *.Lt(,%rdi,8)', Gpr.r11],
  ['one label returns at once', 'ret', undefined],
  ['one label calls first', `call g; ${KILLS_BOTH}`, undefined],
])('where %s', (_, second, free) => {
  const { program, at } = recover(`FN f; site: jmp *.Lt(,%rdi,8); .La: ${KILLS_BOTH}; .Lb: ${second}
    .section .rodata; .Lt: .quad .La, .Lb`);
  expect(new Liveness(program).freeRegisterAt(at('site'))).toBe(free);
});
