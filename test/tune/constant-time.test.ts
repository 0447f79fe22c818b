// --tune recognises a new select that the back end could turn into a branch.
import { expect, test } from '@jest/globals';
import { addsRiskySelect } from '../../src/tune/constant-time.js';

test.each([
  ['%r = select i1 %c, i64 %a, i64 0', false],
  ['%r = select <2 x i1> %c, <2 x double> %x, <2 x double> %y', false],
  ['%r = select i1 %c, double %x, double %y', true],
  ['%r = select i1 %c, ptr %p, ptr %q', true],
  ['%r = select i1 %c, i64 %a, i64 %b', true],
])('a new `%s` is a risk to constant time: %s', (line, isRisky) => {
  const loads = ['  %a = load i64, ptr %p', '  %b = load i64, ptr %q'];
  const [before, after] = [loads, [...loads, `  ${line}`]].map((lines) => ({ lines }));
  expect([addsRiskySelect([before], after), addsRiskySelect([before, after], after)]).toEqual([isRisky, false]);
});
