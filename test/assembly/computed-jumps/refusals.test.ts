// A computed jump whose address cannot be followed from its label is refused, since fences move its targets.
import { expect, test } from '@jest/globals';
import { CHASE, codesOf, flowCase, hardeningTools, SHORT_CHASE, sized } from '../../helpers/assembly.js';
import { exported } from '../../helpers/run-assembly.js';
import { scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { asm, asmWithGnuAs, ccWithGcc } = hardeningTools(scratch);

test.each([
  ['the global offset table', 'mov base@GOTPCREL(%rip),%r8; lea (%r8,%rcx,8),%r8; jmp *%r8', ''],
  ['a pointer', 'lea (,%rcx,8),%r8; add 3f(%rip),%r8; jmp *%r8', '.data; 3: .quad base'],
  ['a table of pointers', 'lea 3f(%rip),%r8; mov (%r8,%rdx,8),%r8; add %rcx,%r8; jmp *%r8', '.data; 3: .quad base'],
  ['a vector register', 'lea base(%rip),%r8; add %rcx,%r8; movq %r8,%xmm0; movq %xmm0,%r9; jmp *%r9', ''],
  [
    'a vector register, before the sum',
    'lea base(%rip),%r8; movq %r8,%xmm0; movq %xmm0,%r9; add %rcx,%r9; jmp *%r9',
    '',
  ],
  ['the stack, past a call', 'lea base(%rip),%r8; add %rcx,%r8; push %r8; call g; pop %r9; jmp *%r9', ''],
  ['a result that a callee keeps', 'lea base(%rip),%rax; add %rcx,%rax; call g; jmp *%rax', 'g: ret'],
  [
    'another function',
    'lea base(%rip),%r8; add %rcx,%r8; jmp *%r8',
    'mov %r8,3f(%rip); ret; g: jmp *3f(%rip); .globl g; .data; 3: .quad 0',
  ],
  ['a pointer of four bytes', 'mov 3f(%rip),%r8d; add %rcx,%r8; jmp *%r8', '.data; 3: .long base'],
  [
    'a distance',
    'lea 3f(%rip),%r9; movslq (%r9),%r8; add %r9,%r8; lea (%r8,%rcx,8),%r8; jmp *%r8',
    '.section .rodata; 3: .long base-3b',
  ],
  [
    'a table and a variable',
    'lea 3f(%rip),%r8; mov (%r8),%r8; add %rcx,%r8; mov %r8,4f(%rip); jmp *4f(%rip)',
    '.data; 3: .quad base; 4: .quad 0',
  ],
  [
    'a variable that another function steps',
    'jmp *3f(%rip)',
    `${sized('g', 'addq $6,3f(%rip); ret')}.data; 3: .quad base`,
  ],
  ['a return', 'mov base@GOTPCREL(%rip),%r8; add %rcx,%r8; push %r8; ret', ''],
  ['a thunk', 'lea base(%rip),%r11; add %rcx,%r11; jmp __x86_indirect_thunk_r11', ''],
  ['a thunk of its own', 'lea base(%rip),%r11; add %rcx,%r11; call g; ret', 'g: lfence; jmp *%r11'],
  ["a helper's result", 'call g; mov %rax,%r8; jmp *%r8', sized('g', 'lea base(%rip),%rax; add %rcx,%rax; ret')],
])('refuses a jump into slots whose address goes through %s', (_, jump, after) => {
  const text = exported(
    'f',
    `${jump}; base:\n.rept 3\n${SHORT_CHASE}\n.endr\n${after.startsWith('mov') ? '' : 'ret;'} ${after}`,
  );
  expect(asm(text)).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/code.s:\d+: error: .*computed from an address in the code/),
  });
});

const UNROLLED = `base:\n.rept 3\n${SHORT_CHASE}\n.endr\n`;

test.each([
  [
    'is added to on the stack',
    `lea base(%rip),%r8; mov %r8,-8(%rsp); add %rcx,-8(%rsp); jmp *-8(%rsp); ${UNROLLED}ret`,
  ],
  [
    'is added to in a variable',
    `jmp *3f(%rip); ${UNROLLED}addq $6,3f(%rip); ret; .pushsection .data; 3: .quad base; .popsection`,
  ],
  [
    'counts by a size that it measures',
    `lea base(%rip),%r8; lea 3f(%rip),%r9; sub %r8,%r9; shr $2,%r9; imul %rcx,%r9; add %r9,%r8; jmp *%r8; ${UNROLLED}ret; 3:`,
  ],
  [
    'is read through afterwards',
    `lea base(%rip),%r8; add %rcx,%r8; jmp *%r8; ${UNROLLED}push %r8; pop %rdx; add (%rdx),%al; ret`,
  ],
])('refuses a jump into slots whose address %s', (_, body) => {
  expect(asm(sized('f', body))).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/error: .*is computed from/),
  });
});

test('--leave on a computed jump is not enough while its slots move', () => {
  const text = sized('f', 'mov g@GOTPCREL(%rip),%r8; add %rcx,%r8; jmp *%r8') + sized('g', `${UNROLLED}ret`);
  expect(asm(text, '--leave', 'f')).toMatchObject({ status: 2, stderr: expect.stringMatching("move the code in 'g'") });
  expect(asm(`${text}${sized('h', 'ret')}`, '--leave', 'f', '--leave', 'g').status).toBe(0);
});

const SLOTS = `.p2align 3; 1: ${CHASE}; ret; ${CHASE}; ret`;

test('refuses a jump into slots whose address is spilled to memory', () => {
  expect(ccWithGcc('-c', flowCase('spilled-computed-jump.s'))).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('computed from an address in the code'),
  });
});

test.each([
  ['whose address goes to a helper', `lea 1f(%rip),%r8; call 2f; ret; 2: lea (%r8,%rcx,8),%r8; jmp *%r8; ${SLOTS}`],
  ['whose address is returned', `lea 1f(%rip),%rax; lea (%rax,%rdi,8),%rax; ret; ${SLOTS}`],
])('refuses slots %s', (_, body) =>
  expect(asmWithGnuAs(exported('f', body))).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('table of labels'),
  }),
);

test('warns when unreachable code after an exported function moves, since it may be a slot', () => {
  expect(codesOf(asmWithGnuAs(exported('f', `${CHASE}; ret; .balign 8; ${CHASE}; ret`)))).toEqual(['dead-code-moved']);
});
