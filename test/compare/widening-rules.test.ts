// Each rule with which diff widens the analysis explains one kind of gadget that only LLVM reports.
import { expect, test } from '@jest/globals';
import { findGadgets } from '../../src/analysis/gadgets.js';
import { RULES, widened } from '../../src/compare/rules.js';
import { parse } from '../../src/index.js';
import { describerFor, lower } from '../../src/pass/lower.js';

test.each([
  ['undef-read', ['$rax = MOV64rm $rsp, 1, $noreg, 8, $noreg', '$rdi = MOV64rr undef $rax']],
  [
    'not-loaded',
    [
      'REP_MOVSQ_64 implicit-def $rcx, implicit-def $rdi, implicit-def $rsi, implicit $rcx, implicit $rdi, implicit $rsi',
    ],
  ],
  ['no-data-flow', ['$rdi = MOV64rm $rsp, 1, $noreg, 8, $noreg', '$rdi = XOR64rr $rdi, $rdi, implicit-def $eflags']],
  ['overlapping-register', ['$rcx = MOV64rm $rsp, 1, $noreg, 8, $noreg', '$cl = MOV8ri 1', '$edi = MOVZX32rr8 $cl']],
  [undefined, ['$rax = MOV64rm $rsp, 1, $noreg, 8, $noreg', '$rdi = MOV64ri 8']],
])('the first rule that makes the gadget appear is %s', (name, lines) => {
  const [fn] = parse(
    `name: f\ntracksRegLiveness: true\nbody: |\n  bb.0:\n    ${[...lines, 'MOV8mi $rdi, 1, $noreg, 0, $noreg, 0'].join('\n    ')}\n`,
  ).functions;
  const hasGadget = (rules) => findGadgets(lower(fn, widened(describerFor(fn, {}), rules))).sourceSteps.length > 0;
  expect(hasGadget([])).toBe(false);
  expect(RULES.find((_, index) => hasGadget(RULES.slice(0, index + 1)))?.name).toBe(name);
});
