// The decoder gives each instruction a class by what it does, which mnemonics that only look alike do not share.
import { expect, test } from '@jest/globals';
import { recoveryTools } from '../../helpers/recovery.js';
import { scratchFolder } from '../../helpers/run.js';

const { recover } = recoveryTools(scratchFolder());

const CLASSES = {
  'mov %rax,(%rdi)': 'move',
  'movabs $1,%rax': 'move',
  'movq %xmm0,%rax': 'other',
  'cmovne %rax,%rcx': 'conditional-move',
  'movslq %eax,%rax': 'sign-extend',
  'movzbl %al,%eax': 'zero-extend',
  'pop %rax': 'pop',
  popfq: 'pop-flags',
  'popcnt %rax,%rcx': 'other',
  movsl: 'string-store',
  'movsd %xmm0,%xmm1': 'other',
  'repne scasb': 'string-compare',
  'cmpsd $0,%xmm0,%xmm1': 'other',
  'xchg %ax,%ax': 'nop',
  'rep ret': 'near-return',
  lretq: 'other',
};

test('each instruction has its class', () => {
  const texts = Object.keys(CLASSES);
  const { program, addressOf } = recover(`FN f; ${texts.map((text, index) => `i${index}: ${text}`).join('; ')}`);
  const classes = texts.map((text, index) => [text, program.code.at(addressOf(`i${index}`)).form.operation]);
  expect(Object.fromEntries(classes)).toEqual(CLASSES);
});
