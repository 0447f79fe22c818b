// Assembly that an edit could easily break runs as before: every register, the flags and memory are compared.
import { describe, expect, test } from '@jest/globals';
import { CHASE } from '../../helpers/assembly.js';
import { assemblyRunner, exported, NO_EXECUTABLE_STACK, ROUTES } from '../../helpers/run-assembly.js';
import { scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();

const runBoth = assemblyRunner(scratch);
const CHASE_BYTES = '0x48,0x8b,0x47,0x08,0x48,0x03,0x10';
const pointer = (label, target) => `.pushsection .data; ${label}: .quad ${target}; .popsection`;

const RUNS_RIGHT = {
  'every form of return': `cmp $1,%ecx; jb 1f; je 2f; push %rax; call 3f; rep ret; 1: .byte 0xf3,0xc3; 2: rep\n ret; 3: ${CHASE}; ret $8`,
  'a helper with %r11 and the flags as arguments and results':
    'mov (%rdi),%r11; cmp %rax,%rbx; call 1f; adc %r11,%rdx; ret; 1: mov (%r11),%r11; cmc; ret',
  'a call through memory with every register live': `call *1f(%rip); adc %r11,%rdx; ret; 2: adc %r11,%r10; mov %r8,%r11; ret; ${pointer(1, '2b')}`,
  'a call through the stack': `push 1f(%rip); push %rax; call *8(%rsp); lea 16(%rsp),%rsp; ret; 2: ${CHASE}; ret; ${pointer(1, '2b')}`,
  'a jump through memory with the red zone in use': `mov %rax,-8(%rsp); mov %rbx,-128(%rsp); jmp *1f(,%rcx,8); 2: adc -8(%rsp),%r11; 3: add -128(%rsp),%r10; ret
    .pushsection .rodata; 1: .quad 2b,3b,3b,2b; .popsection`,
  'a jump through the red zone': `push 1f(%rip); pop -16(%rsp); jmp *-16(%rsp); 2: ${CHASE}; ret; ${pointer(1, '2b')}`,
  'a jump through memory with a dead register':
    'jmp *1f(,%rcx,8); 2: mov $1,%r9d; ret; 3: mov $2,%r9d; ret\n.pushsection .rodata; 1: .quad 2b,3b,3b,2b; .popsection',
  'a jump through memory written as bytes': `mov $1f,%eax; .byte 0xff,0x20; 2: xor %eax,%eax; ret; ${pointer(1, '2b')}`,
  ...Object.fromEntries(
    [
      'repe cmpsb',
      'repne cmpsb',
      'repe cmpsw',
      'repe cmpsl',
      'repne cmpsq',
      'repne scasb',
      'repe scasq',
      'std; repe cmpsb',
      'repe\n cmpsb',
      '.byte 0x67,0xf3,0xa6',
    ].map((compare) => [JSON.stringify(compare), `and $1,%eax; mov 8(%rdi),%rdi; cmp %rbx,%rdx; ${compare}; ret`]),
  ),
  'loop at the end of its reach': `inc %ecx; 1:\n.rept 17\n${CHASE}\n.endr\nloop 1b; ret`,
  'jrcxz and loope at the end of their reach': `jrcxz 2f; 1:\n.rept 17\n${CHASE}\n.endr\nloopne 1b; 2: ret`,
  'a branch by a number': `test $1,%cl; jne .+9; ${CHASE}; inc %rbx; ret`,
  'a branch by a label and a number': `test $1,%cl; jne 1f+7; 1: ${CHASE}; inc %rbx; ret`,
  'a branch written as bytes': `test $1,%cl; .byte 0x75,7,${CHASE_BYTES}; inc %rbx; ret`,
  'a branch written as bytes and labels': `test $1,%cl; .byte 0x75,2f-1f; 1: ${CHASE}; 2: inc %rbx; ret`,
  'a table of distances among the code': `lea 1f(%rip),%r8; movslq (%r8,%rcx,4),%r9; add %r9,%r8; jmp *%r8
    1: .long 2f-1b,3f-1b,3f-1b,2f-1b; 2: ${CHASE}; 3: ${CHASE}; xor %r8d,%r8d; xor %r9d,%r9d; ret`,
  'data among the code that looks like code': `mov 1f(%rip),%rbx; lea 1f(%rip),%r8; mov 4(%r8),%r8; ${CHASE}; ret; 1: .byte ${CHASE_BYTES},0xc3,0xff,0x20,0,0,0,0`,
  'data after a call': `call 1f; .byte 0xc3,${CHASE_BYTES}; 1: pop %r8; mov (%r8),%r8; ret`,
  'fall-through into a second entry with no type': `mov (%rdi),%rsi\n.globl second\n.p2align 4\nsecond: add (%rsi),%rdx; ret`,
  'a loop at the entry': '1: add (%rdi),%rdx; sub $1,%ecx; jns 1b; ret',
  'a prefix on its own line': 'mov (%rdi),%rax\nlock\nincq (%rax)\nmov 8(%rdi),%rdi\nrep\nmovsb\nret',
  'a macro of which only some uses need a fence':
    '.macro TOUCH r\nadd (\\r),%rdx\n.endm\nTOUCH %rdi; TOUCH %rsi; mov (%rdi),%rax; TOUCH %rax; TOUCH %rax\nret',
  'repetitions and conditions':
    '.set n,0\n.rept 40\n.if n % 3 == 0\nmov (%rdi),%rsi\n.endif\nadd (%rsi),%rdx\n.set n,n+1\n.endr\n.irp r,rax,rbx\nmov 8(%rdi),%\\r\nmov (%\\r),%\\r\n.endr\nret',
  'code in other sections and subsections': `jmp 1f\n.subsection 1\n2: ${CHASE}; ret\n.previous\n.pushsection .text.cold,"ax"\n1: mov (%rdi),%rsi; incq (%rsi); jmp 2b\n.popsection`,
  "Intel's syntax": `.intel_syntax noprefix\nmov rax,[rdi+8]\nadd rdx,[rax]\ncall qword ptr [rip+slot]\nrepe cmpsb\nret\n.Lcallee: inc r11\nret\n.att_syntax\n${pointer('slot', '.Lcallee')}`,
  'comments, strings and characters that hold separators': `mov $';',%bl /* ret; # */ ; ${CHASE} # ; ret\nmov $'#',%bh; ret\n.pushsection .rodata; .ascii "; # \\" ret"; .popsection`,
  '.org with room to spare': `1: ${CHASE}; jmp 2f; .org 1b+64,0xcc; 2: ret`,
  'an instruction that is patched through a table': `mov 2f(%rip),%r8; movzbl 1(%r8),%r8d; mov (%rdi),%rsi; 1: mov $77,%ebx; incq (%rsi); ret; ${pointer(2, '1b')}`,
};

describe.each(Object.keys(ROUTES))('through %s', (route) => {
  const cases = Object.entries(RUNS_RIGHT);
  let printed;
  const run = () =>
    (printed ??= runBoth(
      `${cases.map(([, body], index) => `.text\n${exported(`f${index}`, body)}`).join('')}${NO_EXECUTABLE_STACK}`,
      cases.map((_, index) => `f${index}`),
      route,
    ));

  test.each(cases.map(([name], index) => [name, index]))('%s runs as before', (_, index) => {
    const [plain, hardened] = [run().plain, run().hardened].map((text) =>
      text.match(new RegExp(`^case ${index}:.*`, 'gm')),
    );
    expect(plain).toHaveLength(8);
    expect(hardened).toEqual(plain);
  });
});
