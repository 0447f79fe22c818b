// Shapes that real libraries and enclave SDKs have. Each is hardened and runs as before, or is left aloud.
import { beforeAll, describe, expect, test } from '@jest/globals';
import { assemblyRunner, exported, NO_EXECUTABLE_STACK, ROUTES } from '../helpers/run-assembly.js';
import { MIRFENCE, scratchFolder } from '../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence, write } = scratch;
const run = assemblyRunner(scratch);
const CHASE = 'mov (%rdi),%rax; add (%rax),%rbx';
const asm = (text, ...flags) => mirfence(['asm', ...flags, write('code.s', text)]);
const sized = (name, body) => exported(name, `${body}\n.size ${name},.-${name}`);

/** %rcx counts from 0 to 3, and every register and flag is compared afterwards. */
const slots = (size) =>
  `.balign 16; 1:\n${[0, 1, 2, 3].map((slot) => `${size(slot)}; adc $${slot},%bl; mov (%rdi),%rdx; ret`).join('\n')}`;
const INDEX = 'lea 1f(%rip),%r8; lea (%r8,%rcx,8),%r8; lea (%r8,%rcx,8),%r8';
/** Addresses differ between the two programs. */
const thenForget = (body, register) => `call 9f; mov $0,%${register}; ret; 9: ${body}`;
const RUNS = {
  'aligned slots': thenForget(`${INDEX}; jmp *%r8; ${slots(() => '.balign 16')}`, 'r8'),
  'slots that .org places': thenForget(`${INDEX}; jmp *%r8; ${slots((slot) => `.org 1b+16*${slot}`)}`, 'r8'),
  'slots beside a table that .org lays out': thenForget(
    `lea 3f(%rip),%r8; add (%r8,%rcx,8),%rbx; ${INDEX}; jmp *%r8; ${slots((slot) => `.org 1b+16*${slot}`)}
    .balign 8; 3: .long 100; .org 3b+8; .long 200; .org 3b+16; .long 300; .org 3b+24; .long 400; .org 3b+32`,
    'r8',
  ),
  'a call into slots': `${INDEX}; call *%r8; mov $0,%r8; ret; ${slots(() => '.balign 16')}`,
  'slots through a register that the rewrite borrows': thenForget(
    `lea 1f(%rip),%rax; shl $4,%ecx; add %rcx,%rax; jmp *%rax; ${slots(() => '.balign 16')}`,
    'rax',
  ),
  'a jump into an unrolled loop, taken twice': `imul $6,%ecx; lea 1f(%rip),%r8; add %rcx,%r8; mov $2,%r9d; movq $5,-8(%rsp)
    2: jmp *%r8; 1:\n.rept 8\n${CHASE}\n.endr\ndec %r9d; jnz 2b; add -8(%rsp),%rbx; mov $0,%r8; mov $0,%eax; ret`,
  'a jump back from the end of an unrolled loop': `lea 1f(%rip),%r8; imul $6,%ecx; sub %rcx,%r8; jmp *%r8
    .rept 3\n${CHASE}\n.endr\n1: mov (%rdi),%rax; xor %r8d,%r8d; ret`,
  'slots that are written as bytes': `lea 1f(%rip),%r8; imul $6,%ecx; add %rcx,%r8; jmp *%r8
    1:\n.rept 4\n.byte 0x48,0x8b,0x07; add (%rax),%rbx\n.endr\nxor %r8d,%r8d; ret`,
  'slots of bytes that do nothing': `${INDEX}; call *%r8; mov $0,%r8; ret; .balign 16; 1: ${CHASE}; ret; .balign 16; .skip 32,0x90; inc %rbx; ret`,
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
    4: ${CHASE}; mov $0,%r8; mov $0,%r9; mov $0,%eax; ret`,
  'a jump past a lock prefix': `test %ecx,%ecx; mov (%rdi),%rdx; jz 2f; lock\n1: incb (%rdx); decb (%rdx); mov $0,%edx; ret; 2: mov (%rdi),%rdx; jmp 1b`,
};

describe.each(Object.keys(ROUTES))('%s', (route) => {
  const cases = Object.entries(RUNS);
  let results;
  beforeAll(() => void (results = run(text, names, route)));
  const names = cases.map((_, index) => `case${index}`);
  const text = cases.map(([, body], index) => sized(names[index], body)).join('') + NO_EXECUTABLE_STACK;

  test.each(cases.map(([name], index) => [name, index]))('%s', (_, index) => {
    const [plain, hardened] = [results.plain, results.hardened].map((all) =>
      all.match(new RegExp(`^case ${index}:.*`, 'gm')),
    );
    expect(plain).toHaveLength(8);
    expect(hardened).toEqual(plain);
  });
});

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
    `${jump}; base:\n.rept 3\n${CHASE}\n.endr\n${after.startsWith('mov') ? '' : 'ret;'} ${after}`,
  );
  expect(asm(text)).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/code.s:\d+: error: .*computed from an address in the code/),
  });
});

const UNROLLED = `base:\n.rept 3\n${CHASE}\n.endr\n`;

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

test('leaving a computed jump is not enough while its slots move', () => {
  const text = sized('f', 'mov g@GOTPCREL(%rip),%r8; add %rcx,%r8; jmp *%r8') + sized('g', `${UNROLLED}ret`);
  expect(asm(text, '--leave', 'f')).toMatchObject({ status: 2, stderr: expect.stringMatching("move the code in 'g'") });
  expect(asm(`${text}${sized('h', 'ret')}`, '--leave', 'f', '--leave', 'g').status).toBe(0);
});

test('audit takes a target that is added to in memory to be computed', () => {
  const body = `lfence; mov (%rdi),%rax; lea 1f(%rip),%r8; mov %r8,-8(%rsp); addq $3,-8(%rsp); mov -8(%rsp),%r8; lfence
    mov (%rdi),%rax; jmp *%r8; 1: lfence; mov (%rax),%rax; ud2`;
  tool('as', ['-o', 'moved.o'], { input: sized('f', body) });
  expect(mirfence(['audit', 'moved.o'])).toMatchObject({ status: 1, stdout: expect.stringMatching('computed jump') });
});

test('a .org that reserves bytes for the program to read stays', () => {
  const body = `add 3f+8(%rip),%rbx; ${INDEX}; jmp *%r8; ${slots(() => '.balign 16')}; 3: .org 3b+16; ret`;
  expect(asm(sized('f', body)).stdout).toMatch('.org 3b+16');
});

test('audit still reads the slots', () => {
  const { stdout } = asm(
    sized('f', `${INDEX}; jmp *%r8; .balign 16; 1: jmp 2f; .balign 16; ${CHASE}; 2: ret`),
    '--strict',
  );
  const opened = stdout.replace(/lfence(?=\s+add)/, 'nop');
  const statuses = [stdout, opened].map(
    (input) => (tool('as', ['-o', 'slots.o'], { input }), mirfence(['audit', 'slots.o']).status),
  );
  expect(statuses).toEqual([0, 1]);
});

test('differences of labels are worked out again wherever they are', () => {
  const text = `${sized('f', `1: ${CHASE}; 2: ret; 3:`)}.data\n.long 2b-1b, 0, (3b - 1b)\n.byte 2b-1b\n`;
  tool(MIRFENCE, ['cc', '--cc', 'gcc', '--strict', '-c', write('code.s', text)]);
  expect(tool('readelf', ['-x', '.data', 'code.o'])).toMatch('0c000000 00000000 15000000 0c');
});

test('bytes that may be data are not taken for returns', () => {
  const text = sized(
    'f',
    'lea end(%rip),%rax; movzbl -4(%rax,%rcx),%eax; ret; .byte 0xf3,0xc3,0xf3,0xc3; end: nop; ret',
  );
  expect(asm(text).stdout).toMatch('.byte 0xf3,0xc3,0xf3,0xc3');
});

test('an access that a difference of labels names stays at its label', () => {
  const text = `${sized('f', 'mov (%rdi),%rdi; .Lfault: mov (%rdi),%rax; ret')}.section .rodata; .long .Lfault-f\n`;
  expect(asm(text, '--strict').stdout).toMatch(/lfence; \.Lfault: mov/);
});

test('a return in bytes that nothing reaches is hardened, beside a table in the code', () => {
  const text = `${sized('f', 'mov table(%rip),%eax; jmp g; .byte 0xf3,0xc3')}.balign 32\n${sized('g', 'ret')}table: .byte 0xc3,1,2,3\n`;
  expect(asm(text, '--strict')).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/lfence\s+.byte 0xf3,0xc3[^]*table: .byte 0xc3,1/),
  });
});

test('a jump in a pushed section gets no unwind directive', () => {
  const body =
    '.cfi_startproc; jne 1f; ret; .pushsection .text.unlikely,"ax"; 1: jmp *(%rsi); .popsection; .cfi_endproc';
  expect(asm(sized('f', body), '--strict')).toMatchObject({
    status: 0,
    stdout: expect.not.stringMatching('cfi_adjust'),
  });
});

test.each([
  ['gcc', '-g3'],
  ['gcc', '-fPIC -fno-plt'],
  ['clang-22', '-fPIC'],
])('%s %s compiles a call of a plain __morestack', (compiler, flags) => {
  write(
    'ocall.c',
    '#include <stddef.h>\nint __morestack(int, void *); int leave(int *n, void *p) { return *n > 3 ? -1 : __morestack(*n, p) + 1; }',
  );
  tool(MIRFENCE, ['cc', '--cc', compiler, '--strict', '-O2', ...flags.split(' '), '-c', 'ocall.c']);
  expect(mirfence(['audit', 'ocall.o']).status).toBe(0);
});

test.each(['gcc', 'clang-22'])('%s -fPIC -fno-plt finds thread-local data, in a program and a library', (compiler) => {
  const variables = '_Thread_local int shared = 30; static _Thread_local int near = 5, far = 4;';
  write('tls.c', `${variables} int next(void) { return ++shared + ++near + ++far; }`);
  write('main.c', 'int next(void); int main(void) { return next() != 42; }');
  tool(MIRFENCE, ['cc', '--cc', compiler, '--strict', '-O2', '-fPIC', '-fno-plt', '-c', 'tls.c']);
  expect(mirfence(['audit', 'tls.o']).status).toBe(0);
  tool('gcc', ['-shared', 'tls.o', '-o', 'tls.so']);
  for (const input of ['tls.o', './tls.so']) {
    tool('gcc', ['main.c', input, '-o', 'tls']);
    tool('./tls');
    if (input === 'tls.o') expect(mirfence(['audit', 'tls', '-f', 'next']).status).toBe(0);
  }
  expect(mirfence(['audit', 'tls.so', '--no-assumptions']).stdout).toMatch(/PLT stubs for .*__tls_get_addr/);
});

const OWN_RESOLVER = 'static char area[64]; void *__tls_get_addr(void *index) { return area; }';

test.each([
  ['gcc', '-mcmodel=large', ''],
  ['clang-22', '-mcmodel=large', ''],
  ['gcc', '-fplt', OWN_RESOLVER],
  ['clang-22', '-fplt', OWN_RESOLVER],
])('%s %s fences a TLS look-up that the linker makes a load, whatever it calls (%#)', (compiler, flag, resolver) => {
  const variables = '_Thread_local int shared = 30; static _Thread_local int one = 5, two = 4;';
  write('tls.c', `${variables} int next(void) { return ++shared + ++one + ++two; } ${resolver}`);
  write('main.c', 'int next(void); int main(void) { return next() != 42; }');
  tool(MIRFENCE, ['cc', '--cc', compiler, '--strict', '-O2', '-fPIC', flag, '-c', 'tls.c']);
  tool('gcc', ['main.c', 'tls.o', '-o', 'tls']);
  tool('./tls');
  expect(tool('objdump', ['--disassemble=next', 'tls'])).toMatch('%fs:0x0,%rax');
  expect(mirfence(['audit', 'tls', '-f', 'next']).status).toBe(0);
});

test('one run reports every refusal, in every file, each with its line and a remedy', () => {
  const lines = [
    ['f: mov $2f-1f,%ebx', 'distance'],
    [`1: ${CHASE}; 2: ret`],
    ['.type g,@function; g: mov (%rdi),%rax'],
    ['3: mov (%rax),%rax'],
    ['4: mov (%rax),%rax'],
    ['call 5f; .byte 1,2,3,4; ret; 5: addq $4,(%rsp)'],
    ['ret', 'computed'],
    ['.type h,@function; h: mov (%rdi),%rax; mov %eax,3b(%rip); mov %eax,4b(%rip); lea 2b+1(%rip),%rax', 'distance'],
    ['ret; .type i,@function; i: 6: mov (%rdi),%rax', 'needs a fence'],
    ['ret; .type j,@function; j: 7: mov (%rdi),%rax', 'needs a fence'],
    ['ret; .pushsection .patches,"a"; .long 6b-., 7b-.; .popsection'],
    ['.globl f, g, h, i, j; .type f,@function'],
  ];
  write('one.s', lines.map(([text]) => `${text}\n`).join(''));
  write('two.s', sized('other', `1: ${CHASE}; 2: push $2b-1b; ret`));
  const { status, stderr } = mirfence(['cc', '--cc', 'gcc', '-c', 'one.s', 'two.s']);
  const errors = stderr.match(/^\S+: error: .*/gm);
  expect(status).toBe(2);
  for (const error of errors) expect(error).toMatch(/; or keep the code as it is with --leave$/);
  for (const [index, [, cause]] of lines.entries())
    if (cause) expect(errors).toContainEqual(expect.stringMatching(`^one.s:${index + 1}: .*${cause}`));
  expect(errors.at(-1)).toMatch(/^two.s:4: /);
});

describe('--leave', () => {
  const RESUME = sized(
    'resume',
    `mov (%rdi),%rdi; .Lfirst: mov 8(%rdi),%rsp; mov (%rdi),%rdi; .Llast: jmp *-136(%rsp)
     .Lother: lea .Llast(%rip),%rax; cmp %rax,%rdi; ${CHASE}; ret`,
  );
  const CALLER =
    sized('caller', 'mov (%rdi),%rdi; call helper; mov (%rax),%rax; ret') + sized('helper', `${CHASE}; ret`);
  const bytesOf = (object, name) =>
    tool('objdump', [`--disassemble=${name}`, object])
      .match(/(?<=^ +\w+:\t)(?:\w\w )+/gm)
      .join('');
  const openIn = (object) =>
    JSON.parse(mirfence(['audit', '--format', 'json', object]).stdout)
      .functions.filter(({ openSinks, unprotected }) => openSinks + unprotected.length > 0)
      .map(({ name }) => name);

  test('without it, a named jump through memory is left with a warning that fails --strict', () => {
    expect(asm(RESUME)).toMatchObject({ status: 0, stderr: expect.stringMatching(/--leave \[load-and-branch\]/) });
    expect(asm(RESUME, '--strict').status).toBe(1);
  });

  test.each(['gcc', 'clang-22'])(
    'keeps a function byte for byte with %s, and a baseline accepts that alone',
    (compiler) => {
      tool(compiler, ['-c', write('code.s', CALLER), '-o', 'plain.o']);
      const result = mirfence(['cc', '--cc', compiler, '--strict', '--leave', 'h*r', '--leave=absent', '-c', 'code.s']);
      expect(result).toMatchObject({
        status: 0,
        stderr: expect.stringMatching(/^code.s:9: warning: 7 bytes at 'helper' .*\[left-as-is\]\n$/),
      });
      expect(bytesOf('code.o', 'helper')).toBe(bytesOf('plain.o', 'helper'));
      expect(openIn('code.o')).toEqual(['helper']);
      tool(MIRFENCE, ['audit', 'code.o', '--write-baseline', 'left.json']);
      expect(['code.o', 'plain.o'].map((each) => mirfence(['audit', each, '--baseline', 'left.json']).status)).toEqual([
        0, 1,
      ]);
    },
  );

  test("keeps a local label's code, fences the way into it, and hardens the rest of its function", () => {
    const { status, stdout } = asm(RESUME, '--strict', '--leave', '.Lfirst', '--leave', '.Llast');
    expect(status).toBe(0);
    expect(stdout).toMatch(/lfence; \.Lfirst: mov 8\(%rdi\),%rsp; mov \(%rdi\),%rdi; \.Llast: jmp \*-136\(%rsp\)\n/);
    expect(stdout).toMatch(/\.Lother:[^]*lfence\s+add \(%rax\),%rbx; shlq/);
  });

  test('resume code that a pointer leads to opens no other call through a pointer', () => {
    const user = sized('user', 'call *%rsi; mov (%rax),%rax; lea last(%rip),%rax; ret');
    tool(MIRFENCE, [
      'cc',
      '--cc',
      'gcc',
      '--strict',
      '--leave',
      'last',
      '-c',
      write('code.s', sized('last', 'mov 8(%rsp),%rax; jmp *-136(%rsp)')),
    ]);
    tool(MIRFENCE, [
      'cc',
      '--cc',
      'gcc',
      '--strict',
      '-shared',
      '-nostdlib',
      '-Wl,-Bsymbolic',
      write('user.s', user),
      'code.o',
      '-o',
      'both.so',
    ]);
    expect(openIn('both.so')).toEqual(['last']);
  });

  test('does not keep a branch from being looked up, where it keeps only the first slot', () => {
    const text =
      sized('f', `${INDEX.replace('1f', 'first')}; jmp *%r8`) +
      `.balign 16\n${sized('first', 'ret')}.balign 16; ${CHASE}; ret\n`;
    expect(asm(text.replace('.globl first', ''), '--strict', '--leave', 'first').stdout).toMatch('mirfence.slots');
  });

  test('excuses nothing beside it', () => {
    expect(
      asm(sized('f', '.Lkept: mov (%rdi),%rdi; .Lnext: ljmp *(%rdi)'), '--strict', '--leave', '.Lkept').status,
    ).toBe(1);
  });

  test('refuses code whose padding would change', () => {
    const text = sized('first', `${CHASE}; ret`) + sized('second', 'nop; .p2align 5; ret');
    expect(asm(text, '--leave', 'second')).toMatchObject({
      status: 2,
      stderr: expect.stringMatching("cannot keep 'second'"),
    });
  });

  test.each(['gcc', 'clang-22', 'clang-22 -flto'])('keeps a function of C as %s wrote it', (line) => {
    write(
      'kept.c',
      '__attribute__((noinline)) int kept(int **p) { return **p; }\nint user(int ***p) { return (*p)[0][kept(*p)]; }',
    );
    const flags = [
      '--strict',
      '--leave',
      'kept',
      '-O2',
      '-fPIC',
      '-fno-semantic-interposition',
      '-shared',
      '-nostdlib',
    ];
    expect(mirfence(['cc', '--cc', ...line.split(' '), ...flags, 'kept.c', '-o', 'kept.so']).stderr).toMatch(
      'left-as-is',
    );
    expect(openIn('kept.so')).toEqual(['kept']);
  });
});

test.each(['.section .text.unlikely,"ax"', '.text'])(
  'nothing unfenced goes with a jump to the end of %s',
  (section) => {
    const text = `${sized('f', 'lfence; mov (%rdi),%rdx; cmp $3,%esi; ja .Lnever; xor %edx,%edx; ret')}${section}; .Lnever:\n`;
    expect(asm(text, '--strict').stdout).toMatch(/%rdx;[^]*lfence[^]*\sja /);
  },
);

test('a call through the GOT still needs no relocation where the linker makes it direct', () => {
  const start = 'lea 7(%rsp),%rax; call *leave@GOTPCREL(%rip); hlt';
  const leave = 'sub %rsp,%rax; mov %eax,%edi; mov $60,%eax; syscall; hlt';
  write('start.s', sized('_start', start) + sized('leave', leave) + NO_EXECUTABLE_STACK);
  tool(MIRFENCE, ['cc', '--cc', 'gcc', '--strict', '-static-pie', '-nostdlib', 'start.s', '-o', 'unrelocated']);
  expect(scratch.attempt('./unrelocated').status).toBe(15);
});
