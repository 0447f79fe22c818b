// A jump to a label's address plus an offset, as real libraries have, reaches the same instruction after hardening.
import { beforeAll, describe, expect, test } from '@jest/globals';
import { flowCase, hardeningTools, SHORT_CHASE, sized, SLOT_ADDRESS } from '../../helpers/assembly.js';
import { assemblyRunner, NO_EXECUTABLE_STACK, ROUTES } from '../../helpers/run-assembly.js';
import { MIRFENCE, scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool, attempt, mirfence } = scratch;
const { asm } = hardeningTools(scratch);

const run = assemblyRunner(scratch);

/** %rcx counts from 0 to 3, and every register and flag is compared afterwards. */
const slots = (size) =>
  `.balign 16; 1:\n${[0, 1, 2, 3].map((slot) => `${size(slot)}; adc $${slot},%bl; mov (%rdi),%rdx; ret`).join('\n')}`;
/** Addresses differ between the two programs. */
const thenForget = (body, register) => `call 9f; mov $0,%${register}; ret; 9: ${body}`;
const RUNS = {
  'aligned slots': thenForget(`${SLOT_ADDRESS}; jmp *%r8; ${slots(() => '.balign 16')}`, 'r8'),
  'slots that .org places': thenForget(`${SLOT_ADDRESS}; jmp *%r8; ${slots((slot) => `.org 1b+16*${slot}`)}`, 'r8'),
  'slots beside a table that .org lays out': thenForget(
    `lea 3f(%rip),%r8; add (%r8,%rcx,8),%rbx; ${SLOT_ADDRESS}; jmp *%r8; ${slots((slot) => `.org 1b+16*${slot}`)}
    .balign 8; 3: .long 100; .org 3b+8; .long 200; .org 3b+16; .long 300; .org 3b+24; .long 400; .org 3b+32`,
    'r8',
  ),
  'a call into slots': `${SLOT_ADDRESS}; call *%r8; mov $0,%r8; ret; ${slots(() => '.balign 16')}`,
  'slots through a register that the rewrite borrows': thenForget(
    `lea 1f(%rip),%rax; shl $4,%ecx; add %rcx,%rax; jmp *%rax; ${slots(() => '.balign 16')}`,
    'rax',
  ),
  'a jump into an unrolled loop, taken twice': `imul $6,%ecx; lea 1f(%rip),%r8; add %rcx,%r8; mov $2,%r9d; movq $5,-8(%rsp)
    2: jmp *%r8; 1:\n.rept 8\n${SHORT_CHASE}\n.endr\ndec %r9d; jnz 2b; add -8(%rsp),%rbx; mov $0,%r8; mov $0,%eax; ret`,
  'a jump back from the end of an unrolled loop': `lea 1f(%rip),%r8; imul $6,%ecx; sub %rcx,%r8; jmp *%r8
    .rept 3\n${SHORT_CHASE}\n.endr\n1: mov (%rdi),%rax; xor %r8d,%r8d; ret`,
  'slots that are written as bytes': `lea 1f(%rip),%r8; imul $6,%ecx; add %rcx,%r8; jmp *%r8
    1:\n.rept 4\n.byte 0x48,0x8b,0x07; add (%rax),%rbx\n.endr\nxor %r8d,%r8d; ret`,
  'slots of bytes that do nothing': `${SLOT_ADDRESS}; call *%r8; mov $0,%r8; ret; .balign 16; 1: ${SHORT_CHASE}; ret; .balign 16; .skip 32,0x90; inc %rbx; ret`,
  'a table that is indexed back from its end': `lea 3f(%rip),%r8; not %rcx; jmp *32(%r8,%rcx,8)
    .pushsection .data.rel.ro,"aw"; 3: .quad 1f, 2f, 4f, 1f; .popsection
    1: mov (%rdi),%rax; 2: mov (%rdi),%rax; 4: add (%rdi),%rbx; mov $0,%r8; ret`,
  'a table of pointers whose entry replaces its own index': `lea 3f(%rip),%r8; mov %ecx,%eax; and $1,%eax; jmp *(%r8,%rax,8)
    .pushsection .data.rel.ro,"aw"; 3: .quad 1f, 1f, 4f, 5f; .popsection
    1: mov 16(%r8,%rax,8),%rax; mov $2,%r9d; 2: jmp *%rax
    4: mov (%rdi),%rdx; add (%rdx),%rbx; 5: dec %r9d; jnz 2b; mov $0,%r8; mov $0,%eax; ret`,
  'a register that holds a label on one path and a number on another': `mov %rcx,%r8; cmp $2,%ecx; jae 2f; lea 3f(%rip),%r9; jmp *(%r9,%rcx,8)
    .pushsection .data.rel.ro,"aw"; 3: .quad 1f, 1f; .popsection
    1: imul (%rdi),%r8; mov %r8,-8(%rsp); jmp 4f; 2: lea 4f(%rip),%r8; jmp *%r8
    4: ${SHORT_CHASE}; mov $0,%r8; mov $0,%r9; mov $0,%eax; ret`,
  'a jump past a lock prefix': `test %ecx,%ecx; mov (%rdi),%rdx; jz 2f; lock\n1: incb (%rdx); decb (%rdx); mov $0,%edx; ret; 2: mov (%rdi),%rdx; jmp 1b`,
};

describe.each(Object.keys(ROUTES))('through %s', (route) => {
  const cases = Object.entries(RUNS);
  let results;
  beforeAll(() => void (results = run(text, names, route)));
  const names = cases.map((_, index) => `case${index}`);
  const text = cases.map(([, body], index) => sized(names[index], body)).join('') + NO_EXECUTABLE_STACK;

  test.each(cases.map(([name], index) => [name, index]))('%s: runs as before', (_, index) => {
    const [plain, hardened] = [results.plain, results.hardened].map((all) =>
      all.match(new RegExp(`^case ${index}:.*`, 'gm')),
    );
    expect(plain).toHaveLength(8);
    expect(hardened).toEqual(plain);
  });
});

test('a .org that reserves bytes for the program to read stays', () => {
  const body = `add 3f+8(%rip),%rbx; ${SLOT_ADDRESS}; jmp *%r8; ${slots(() => '.balign 16')}; 3: .org 3b+16; ret`;
  expect(asm(sized('f', body)).stdout).toMatch('.org 3b+16');
});

test('audit finds a missing fence in the slots of a translated jump', () => {
  const { stdout } = asm(
    sized('f', `${SLOT_ADDRESS}; jmp *%r8; .balign 16; 1: jmp 2f; .balign 16; ${SHORT_CHASE}; 2: ret`),
    '--strict',
  );
  const opened = stdout.replace(/lfence(?=\s+add)/, 'nop');
  const statuses = [stdout, opened].map(
    (input) => (tool('as', ['-o', 'slots.o'], { input }), mirfence(['audit', 'slots.o']).status),
  );
  expect(statuses).toEqual([0, 1]);
});

test('slots that count from the address of their own lea run right', () => {
  tool(MIRFENCE, ['cc', '--cc', 'gcc', '--strict', flowCase('slots-from-own-address.s'), '-o', 'program']);
  expect(attempt('./program').status).toBe(20);
});
