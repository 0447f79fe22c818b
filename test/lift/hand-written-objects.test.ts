// An object with jump tables or data among its code runs as before once it is lifted to assembly and hardened.
import { expect, test } from '@jest/globals';
import { CHASE, DRIVER, fn, jumpThroughTable, rewriteTools, START_TABLE } from '../helpers/rewrite.js';
import { scratchFolder } from '../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence, write } = scratch;
const { assemble, linkAndRun, rewrite } = rewriteTools(scratch);

test.each([
  [
    'aligned data among the code',
    `${CHASE}; movdqa 1f(%rip),%xmm0; lea 2f(%rip),%rdx; add -24(%rdx,%rsi,8),%rax; ret; .balign 16; 1: .quad 1,2,3; 2:`,
    '6 7 8 ',
  ],
  [
    'a jump past a lock prefix',
    'mov (%rdi),%rdx; test %esi,%esi; jz 1f; lock; 1: incq (%rdx); mov (%rdx),%rax; ret',
    '6 7 8 ',
  ],
  [
    'a long jump that could be short, and a loop that goes out of reach',
    `lea 1(%rsi),%rcx; xor %edx,%edx; {disp32} jmp 1f; 1: .rept 13; ${CHASE}; add %rax,%rdx; .endr; loop 1b; mov %rdx,%rax; ret`,
    '65 130 195 ',
  ],
  [
    'slots of a fixed size',
    `xor %eax,%eax; imul $6,%esi; lea 1f(%rip),%rdx; add %rsi,%rdx; jmp *%rdx; 1: .rept 3; mov (%rdi),%rcx; add (%rcx),%rax; .endr; ret`,
    '15 10 5 ',
  ],
  [
    'offsets that count from their own table',
    `lea 4f(%rip),%rdx; movzwl (%rdx,%rsi,2),%eax; lea 1f-4f(%rdx,%rax),%rdx; jmp *%rdx; 1: ${CHASE}; ret; 2: ${CHASE}; inc %rax; ret; 4: .short 0, 2b-1b, 0`,
    '5 6 5 ',
  ],
  [
    'a table of distances among the code',
    `${jumpThroughTable('4f')}; 1: ${CHASE}; ret; 2: ${CHASE}; inc %rax; ret; 4: .long 1b-4b, 2b-4b, 1b-4b`,
    '5 6 5 ',
  ],
  [
    'differences of labels in data',
    `lea 4f(%rip),%rdx; movslq (%rdx,%rsi,4),%rax; lea 1f(%rip),%rdx; add %rdx,%rax; jmp *%rax; 1: ${CHASE}; ret; 2: ${CHASE}; inc %rax; ret; ${START_TABLE}; 4: .long 0, 2b-1b, 0; .popsection`,
    '5 6 5 ',
  ],
  [
    'data after a call that does not return',
    `${CHASE}; add t(%rip),%eax; js 1f; ret; 1: call abort@PLT; .type t,@object; t: .long 1,2,3; .size t,4; .balign 16`,
    '6 6 6 ',
  ],
  [
    'two tables side by side',
    `test %esi,%esi; jz 5f; ${jumpThroughTable('4f')}; 5: ${jumpThroughTable('3f')}; 1: ${CHASE}; ret; 2: ${CHASE}; 6: add $2,%eax; ret; 7: ${CHASE}; jmp 6b; ${START_TABLE}; 3: .long 1b-3b, 1b-3b; 4: .long 1b-4b, 2b-4b, 7b-4b; .popsection`,
    '5 7 7 ',
  ],
  [
    'a table with a negative index',
    `sub $2,%rsi; ${jumpThroughTable('4f')}; 1: ${CHASE}; ret; 2: ${CHASE}; inc %rax; ret; 3: ${CHASE}; neg %rax; ret; ${START_TABLE}; .long 1b-4f, 2b-4f; 4: .long 3b-4b; .popsection`,
    '5 6 -5 ',
  ],
  [
    'entries that count from themselves',
    `${CHASE}; lea 4f(%rip),%rdx; 1: add $4,%rdx; movslq (%rdx),%rcx; add %rdx,%rcx; mov (%rdi),%rsi; add (%rsi),%rax; 2: inc %rsi; lea 2b(%rip),%rdx; cmp %rdx,%rcx; cmovne %rdx,%rax; ret; .pushsection sites,"a"; 4: .long 1b-., 2b-.; .popsection`,
    '10 10 10 ',
  ],
  [
    'functions in a section of their own table',
    `lea calls(%rip),%rax; jmp *(%rax); .type g,@function; g: ${CHASE}; ret; .pushsection calls_,"aw"; .type calls,@object; calls: .quad g; .size calls,8; .popsection`,
    '5 5 5 ',
  ],
])('an object with %s runs as before', (_, body, expected) => {
  const object = assemble(fn('f', body));
  const programs = [object, rewrite(object)].map((each) => linkAndRun('gcc', write('driver.c', DRIVER), each));
  expect(programs).toEqual([expected, expected]);
});

test("NASM's objects are rewritten, and asm refers NASM's source to rewrite", () => {
  write(
    'code.asm',
    'section .note.GNU-stack\nsection .text\nglobal f, stamp\nf: mov rax, [rdi]\n mov rax, [rax]\n add rax, rsi\n ret\nstamp: dw 0x34\n db 3, 0\n',
  );
  expect(mirfence(['asm', 'code.asm'])).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/NASM.*mirfence rewrite/),
  });
  tool('nasm', ['-f', 'elf64', '-g', '-F', 'dwarf', 'code.asm']);
  expect(mirfence(['rewrite', '--strict', 'code.o', '-o', 'nasm.o'])).toMatchObject({
    status: 0,
    stderr: expect.stringMatching('code-assumed'),
  });
  expect(linkAndRun('gcc', write('driver.c', DRIVER), 'nasm.o')).toBe('5 6 7 ');
  expect(mirfence(['audit', 'nasm.o']).status).toBe(0);
});
