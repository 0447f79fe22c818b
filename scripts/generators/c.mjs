// Writes C of the kinds that csmith never does. The program prints a checksum, after a few thousand instructions.
import { SELECTORS, SHAPES } from './c-shapes.mjs';
import { PARAMETERS } from './c-values.mjs';
import { times } from './dice.mjs';

/** Gives the text, and the flags that it needs. */
export function generateC(dice, { compiler }) {
  const isGcc = compiler === 'gcc';
  const reservesR11 = isGcc && dice.oneIn(6);
  const apart = `__attribute__((${isGcc ? 'noipa' : 'noinline'}))`;
  const head = (name) => `${dice.pick(['', '', 'static '])}${apart} u64 ${name}(${PARAMETERS})`;
  const names = times(dice.between(2, 4), (index) => `shape${index}`);
  const definitions = names.map((name) => dice.pick(SHAPES)({ dice, compiler, apart, head }, name));
  const call = (name) => `sum = sum * 31 + ${name}(op, rows[op & 3], sum, sum >> 7, op * 5, numbers[op]) + pinned++;`;
  const text = `#include <setjmp.h>
    #include <stdio.h>
    typedef unsigned long u64;
    ${reservesR11 ? 'register u64 pinned __asm__("r11");' : 'u64 pinned;'}
    /* The compiler cannot know these values. */
    u64 zero, numbers[16] = {${times(16, () => dice.below(2 ** 31))}};
    const u64 *rows[4] = {numbers, numbers + 3, numbers + 5, numbers + 8};
    __attribute__((cold)) ${apart} u64 rarely(u64 x) { return x * 7 + zero; }

    ${definitions.join('\n\n')}

    int main(void) {
      u64 sum = 1;
      pinned = 42;
      for (u64 op = zero; op < ${SELECTORS}; op++) {
        ${names.map(call).join('\n')}
      }
      printf("%lx\\n", sum);
    }
`;
  return { text: text.replace(/^ +/gm, ''), flags: reservesR11 ? ['-ffixed-r11'] : [] };
}
