// A branch through memory is rewritten to use a dead register or the stack, only where that is proved safe.
import { describe, expect, test } from '@jest/globals';
import { codesOf, flowCase, hardeningTools, sized } from '../../helpers/assembly.js';
import { exported, NO_EXECUTABLE_STACK } from '../../helpers/run-assembly.js';
import { MIRFENCE, scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool, attempt, write } = scratch;
const { asmWithGnuAs, ccWithGcc } = hardeningTools(scratch);

test("a compiler's branch through memory does not clobber an argument in %r11", () => {
  tool(MIRFENCE, ['cc', '--cc', 'clang-22', '--strict', '-O2', flowCase('argument-in-r11.c'), '-o', 'program']);
  expect(tool('./program')).toBe('66\n');
});

describe('a jump through memory takes a scratch register', () => {
  const jump = (table) =>
    asmWithGnuAs(exported('f', `push %rbx; jmp *2f(,%rdi,8); 1: mov $1,%r11d; pop %rbx; 3: ret\n${table}`)).stdout;
  test('where that is dead at every label that the section points to', () => {
    expect(jump('.section .rodata; 2: .quad 1b, 0, 1b')).toContain('jmpq *%r11');
  });
  test.each([
    ['a label past a hole reads it', '.section .rodata; 2: .quad 1b, 0, 3b'],
    ['the table names another file', '.section .rodata; 2: .quad 1b, elsewhere'],
    ['the table can be written', '.data; 2: .quad 1b'],
  ])('not where %s', (_, table) => expect(jump(table)).toContain('ret $128'));
});

describe('a branch through memory that needs the stack', () => {
  test('runs right if it is a call whose target is stored where its return address goes', () => {
    expect(
      ccWithGcc('--strict', flowCase('call-through-red-zone.s'), '-z', 'noexecstack', '-o', 'program').status,
    ).toBe(0);
    expect(attempt('./program').status).toBe(7);
  });

  test('is left as it is where %rsp is not a stack, which fails --strict', () => {
    const build = (...flags) => ccWithGcc(...flags, flowCase('no-stack.s'), '-z', 'noexecstack', '-o', 'program');
    expect(build('--strict')).toMatchObject({ status: 1, stderr: expect.stringContaining('%rsp may not be a stack') });
    expect([codesOf(build()), attempt('./program').status]).toEqual([['load-and-branch'], 7]);
  });

  test.each([
    ['after a push', 'push %rbx; jmp *(%rdi)', []],
    ['at an entry', 'jmp *(%rdi)', ['stack-assumed']],
    ['after a switch of stacks', 'push %rbx; mov 8(%rdi),%rsp; jmp *(%rdi)', ['stack-assumed']],
    [
      'before an entry has set one up',
      'test %eax,%eax; je 1f; jmp *(%rdi); 1: mov %gs:8,%rsp; ret',
      ['load-and-branch'],
    ],
    ['after a switch by way of %rbp', 'push %rbx; mov %gs:8,%rbp; mov %rbp,%rsp; jmp *(%rdi)', ['stack-assumed']],
    ['by a return through a constant list', 'lea 1f(%rip),%rsp; ret; .section .rodata; 1: .quad f', ['stack-assumed']],
    ['while %rsp holds a number', 'push %rbx; mov $8,%esp; jmp *(%rdi)', ['load-and-branch']],
  ])('warns unless the stack is proved, for a jump %s', (_, body, codes) =>
    expect(codesOf(asmWithGnuAs(exported('f', body)))).toEqual(codes),
  );
});

test('a call through the GOT still needs no relocation where the linker makes it direct', () => {
  const start = 'lea 7(%rsp),%rax; call *leave@GOTPCREL(%rip); hlt';
  const leave = 'sub %rsp,%rax; mov %eax,%edi; mov $60,%eax; syscall; hlt';
  write('start.s', sized('_start', start) + sized('leave', leave) + NO_EXECUTABLE_STACK);
  tool(MIRFENCE, ['cc', '--cc', 'gcc', '--strict', '-static-pie', '-nostdlib', 'start.s', '-o', 'unrelocated']);
  expect(scratch.attempt('./unrelocated').status).toBe(15);
});
