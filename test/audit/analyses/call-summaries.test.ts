// A call counts as a fence only where the callee is proved or assumed to fence its return.
import { expect, test } from '@jest/globals';
import { sized } from '../../helpers/assembly.js';
import { auditTools, MACROS } from '../../helpers/machine-code.js';
import { MIRFENCE, scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence, write } = scratch;
const { assemble, auditFiles } = auditTools(scratch);

test.each([
  ['a thunk', 'call thunk; RETURN; LOCAL thunk; lfence; jmp *%r11'],
  ['a tail call of an import', 'call g; RETURN; LOCAL g; lfence; jmp import'],
  ['an external return thunk', 'call g; RETURN; LOCAL g; jmp __x86_return_thunk'],
  ['a weak function', 'call g; RETURN; .weak g; LOCAL g; RETURN'],
  ['a pushed target', 'call g; RETURN; LOCAL g; push %rdi; RETURN'],
])('a call of %s is assumed, not proved', async (_, text) => {
  expect((await auditFiles(assemble(`FN f; ${text}`))).calls).toMatchObject({ proved: 0, assumed: 1 });
});

test('a jump through the stack does not hide a load after the fence on another path that returns', () => {
  const late = 'lfence; jz 1f; jmp *-8(%rsp); 1: pop %rcx; lfence; mov (%rsp),%rax; jmp *%rcx';
  const text = `${sized('f', 'lfence; call *%rdi; mov (%rax),%rax; RETURN')}${sized('g', late)}.data\n.quad g\n`;
  expect(mirfence(['audit', assemble(text), '-f', 'f']).status).toBe(1);
});

test('a value that reaches a sink only by falling through a call that never returns does not fail a link', () => {
  write(
    'dies.s',
    `${MACROS}FN work; push %rbx; lea 1(%rdi),%r8; cmp %r8,%rsi; je 1f; mov helper@GOTPCREL(%rip),%r8; jmp 2f
    1: mov die@GOTPCREL(%rip),%rax; call *%rax; 2: call *%r8; pop %rbx; ret; FN helper; ret; FN die; ud2\n`,
  );
  tool(MIRFENCE, ['cc', '--strict', '-nostdlib', '-static-pie', '-Wl,-ework', '--audit-link', 'dies.s', '-o', 'dies']);
  expect(tool('nm', ['dies'])).toMatch('T work');
});
