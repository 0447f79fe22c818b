// Hardening counts on no guess about control flow: the code runs as before, or is refused, or the doubt is said aloud.
import { describe, expect, test } from '@jest/globals';
import { exported, NO_EXECUTABLE_STACK } from '../helpers/run-assembly.js';
import { casePath, MIRFENCE, scratchFolder } from '../helpers/run.js';

const { tool, attempt, mirfence, write } = scratchFolder();

const flowCase = (name) => casePath(`control-flow/${name}`);
const cc = (...args) => mirfence(['cc', '--cc', 'gcc', ...args]);
const asm = (text, ...args) => mirfence(['asm', '--as', 'as', ...args, write('code.s', text)]);
const codesOf = ({ stderr }) => [...stderr.matchAll(/\[([-\w]+)\]$/gm)].map(([, code]) => code);

const CHASE = 'mov 8(%rdi),%rax; add (%rax),%rdx';

describe.each(['gcc', 'clang-22'])('%s', (compiler) => {
  test.each([
    ['biased-array.c', ['-fno-pie', '-no-pie'], '20 42\n'],
    ['biased-array.c', ['-fPIE', '-ffunction-sections', '-fdata-sections'], '20 42\n'],
    ['threaded-goto.c', [], '606\n'],
    ['threaded-goto.c', ['-fno-pie', '-no-pie'], '606\n'],
  ])('%s with %j', (name, flags, printed) => {
    tool(MIRFENCE, ['cc', '--cc', compiler, '--strict', '-O2', ...flags, flowCase(name), '-o', 'program']);
    expect([tool('./program'), mirfence(['audit', 'program', '-f', 'show', '-f', 'run', '-f', 'main']).status]).toEqual(
      [printed, 0],
    );
  });
});

test("a compiler's branch through memory takes no register either", () => {
  tool(MIRFENCE, ['cc', '--cc', 'clang-22', '--strict', '-O2', flowCase('argument-in-r11.c'), '-o', 'program']);
  expect(tool('./program')).toBe('66\n');
});

test.each([
  ['a jump', 'jmp *%rsi'],
  ['a call', 'call *%rsi; ret'],
])('nothing unfenced crosses %s through a register', (_, branch) => {
  const { stdout } = asm(exported('f', `lfence\nmov (%rdi),%rbx\n${branch}`), '--strict');
  expect(stdout).toMatch(/%rbx\nlfence\s+(?:jmp|call) \*%rsi/);
});

describe('a register is taken only on proof', () => {
  const jump = (table) =>
    asm(exported('f', `push %rbx; jmp *2f(,%rdi,8); 1: mov $1,%r11d; pop %rbx; 3: ret\n${table}`)).stdout;
  test('where it is dead at everything that the section points to', () => {
    expect(jump('.section .rodata; 2: .quad 1b, 0, 1b')).toContain('jmpq *%r11');
  });
  test.each([
    ['a label past a hole reads it', '.section .rodata; 2: .quad 1b, 0, 3b'],
    ['the table names another file', '.section .rodata; 2: .quad 1b, elsewhere'],
    ['the table can be written', '.data; 2: .quad 1b'],
  ])('not where %s', (_, table) => expect(jump(table)).toContain('ret $128'));
});

test.each(['writable-code.s', 'table-from-call.s', 'rdssp.s', 'displacement-of-labels.s', 'weak-table.s'])(
  '%s runs right',
  (name) => {
    const others =
      name === 'weak-table.s'
        ? [(tool('as', ['--defsym', 'OTHER=1', flowCase(name), '-o', 'other.o']), 'other.o')]
        : [];
    expect(cc('--strict', '-no-pie', flowCase(name), ...others, '-o', 'program').status).toBe(0);
    expect(attempt('./program').status).toBe(7);
  },
);

test('an ifunc in a table is not taken for its resolver', () => {
  tool('gcc', ['-O2', '-fno-pie', '-S', flowCase('ifunc-in-table.c'), '-o', 'ifunc.s']);
  expect(cc('--strict', '-no-pie', 'ifunc.s', '-o', 'program').status).toBe(0);
  expect(tool('./program')).toBe('14\n');
});

test.each([
  ['masked-switch.c', 'clang-19', ['-O2', '-mspeculative-load-hardening']],
  ['label-offsets.c', 'gcc', ['-O2']],
  ['relative-vtable.cpp', 'clang-19', ['-fno-rtti', '-fexperimental-relative-c++-abi-vtables']],
])('%s is hardened, and clean once linked', (name, compiler, flags) => {
  tool(MIRFENCE, [
    'cc',
    '--cc',
    compiler,
    '--strict',
    '-fPIC',
    ...flags,
    '-shared',
    '-nostdlib',
    flowCase(name),
    '-o',
    'case.so',
  ]);
  expect(JSON.parse(mirfence(['audit', '--format', 'json', 'case.so']).stdout).summary).toMatchObject({
    openGadgets: 0,
    unprotected: 0,
  });
});

describe('the stack', () => {
  test('a call whose target lies where its return address goes', () => {
    expect(cc('--strict', flowCase('call-through-red-zone.s'), '-z', 'noexecstack', '-o', 'program').status).toBe(0);
    expect(attempt('./program').status).toBe(7);
  });

  test('a jump that has none is left as it is, which fails --strict', () => {
    const build = (...flags) => cc(...flags, flowCase('no-stack.s'), '-z', 'noexecstack', '-o', 'program');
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
  ])('a jump %s', (_, body, codes) => expect(codesOf(asm(exported('f', body)))).toEqual(codes));
});

describe('a global label that code falls into', () => {
  test('stays on enclu, with its fence above it', () => {
    expect(cc('--strict', '-DLEAF', '-c', flowCase('fault-label.c'), '-o', 'leaf.o').status).toBe(0);
    tool('gcc', [flowCase('fault-label.c'), 'leaf.o', '-o', 'program']);
    expect([tool('./program'), mirfence(['audit', 'program', '-f', 'try_leaf']).status]).toEqual(['recovered\n', 0]);
    expect(codesOf(mirfence(['audit', 'leaf.o']))).toEqual(['unfenced-entry']);
    expect(mirfence(['audit', '--no-assumptions', 'leaf.o']).status).toBe(1);
  });

  test('a jump to that label from another object must fence first', () => {
    tool('as', ['-o', 'jump.o'], { input: exported('g', 'lfence; mov (%rdi),%rbx; jmp leaf_site') });
    cc('-DLEAF', '-c', flowCase('fault-label.c'), '-o', 'leaf.o');
    expect(mirfence(['audit', 'jump.o', 'leaf.o']).status).toBe(1);
  });

  const site = (before, instruction = 'mov (%rsi),%eax') =>
    asm(exported('f', `mov (%rdi),%rsi\n.globl site\n${before}\nsite:\n${instruction}\nret`), '--strict');
  test.each([
    ['a sink', '', undefined, 1, ['label-parted']],
    ['a rewrite', '', 'repe cmpsb', 1, ['label-parted']],
    ['a sink after alignment', '.p2align 4', undefined, 0, ['entry-assumed']],
    ['a function', '.type site,@function', undefined, 0, []],
    ['no sink', '', 'syscall', 0, []],
  ])('on %s', (_, before, instruction, status, codes) => {
    const result = site(before, instruction);
    expect([result.status, codesOf(result)]).toEqual([status, codes]);
  });

  test('stays on any instruction if it is typed as an object', () => {
    expect(site('.type site,@object')).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/lfence\n[^]*site:\nmov/),
    });
  });
});

describe('a distance must still fit its field', () => {
  /** 112 bytes, which become 160. */
  const GROWS = `1:\n.rept 16\n${CHASE}\n.endr\n2:`;
  const unwinding = (code, advance) =>
    `${exported('f', `.La: ${code} push %rbx; .Lb: pop %rbx; ret; .Lc:`)}.section .eh_frame,"a",@progbits
     .Lcie: .long 4f-3f; 3: .long 0; .byte 1; .asciz "zR"; .byte 1,0x78,16,1,0x1b,0xc,7,8,0x90,1; .balign 8
     4: .long 6f-5f; 5: .long 5b-.Lcie, .La-., .Lc-.La; .byte 0, ${advance}, 0xe,16; .balign 8; 6:\n`;

  test.each([
    [
      'a signed byte in a section that is not loaded',
      `${exported('f', `${GROWS} ret`)}.section .sizes,""; .byte 2b-1b\n`,
    ],
    ['a byte behind a symbol', `${exported('f', `${GROWS} ret`)}.set n,2b-1b; .section .sizes,""; .byte 0,n\n`],
    ['a fill', `${exported('f', `${GROWS} ret`)}.section .sizes,""; .fill 1,1,2*(2b-1b)\n`],
    [
      'an advance in an escape',
      exported('f', `.cfi_startproc; .cfi_escape 0x47,0x0e,16; ${CHASE}; push %rbx; ud2; .cfi_endproc`),
    ],
    ['an advance in a record whose length is a number', unwinding(`${CHASE};`, '0x48').replace('6f-5f', '20')],
    [
      'a table of numbers',
      exported('f', `lea 1f(%rip),%r8; movzbl 3f(%rip),%eax; add %rax,%r8; jmp *%r8; 1: ${CHASE}; ret; 3: .byte 0,7`),
    ],
  ])('%s is refused', (_, text) => {
    expect(asm(text)).toMatchObject({ status: 2, stderr: expect.stringMatching(/^code.s:\d+: error: cannot harden/) });
  });

  test.each([
    ['an advance that has no sign', unwinding(GROWS, '2,.Lb-.La')],
    [
      'an entry that is read without a sign',
      exported(
        'f',
        `lea 1f(%rip),%r8; lea 3f(%rip),%r9; movzbl (%r9,%rcx),%eax; add %rax,%r8; jmp *%r8; ${GROWS} ret; 3: .byte 0,2b-1b`,
      ),
    ],
  ])('%s may grow', (_, text) => expect(asm(text, '--strict')).toMatchObject({ status: 0, stderr: '' }));

  test.each([
    ['in its opcode', unwinding(`.rept 7\n${CHASE}\n.endr\n`, '0x40+.Lb-.La')],
    ['that is a number', unwinding(`${CHASE};`, '0x48')],
    ['that is a number beside labels', unwinding(`${CHASE};`, '0x48').replace('0xe,16;', '0xe,16,.Lb-.Lb;')],
    ['that GNU as shortens', unwinding(`.rept 8\n${CHASE}\n.endr\n`, '4; .long .Lb-.La; .byte 0')],
    ['of one byte', unwinding(`.rept 30\n${CHASE}\n.endr\n`, '2, .Lb-.La')],
  ])('an advance %s is widened', (_, text) => {
    for (const compiler of ['gcc', 'clang-22']) {
      tool(MIRFENCE, ['cc', '--cc', compiler, '--strict', '-c', write('code.s', text)]);
      const [, pop] = /(\w+):\s+5b\s+pop/.exec(tool('objdump', ['-d', 'code.o']));
      expect(tool('readelf', ['-wF', 'code.o'])).toMatch(new RegExp(`^0+${pop} rsp\\+16 `, 'm'));
    }
  });

  test('an exception unwinds through a widened record', () => {
    tool(MIRFENCE, ['c++', '--cc', 'gcc', '--strict', flowCase('narrow-unwind-advance.cpp'), '-o', 'program']);
    expect(tool('./program')).toBe('caught\n');
  });

  test.each([[[]], [['-Wa,-W']]])('the assembler only warns that one is cut short, given %j', (flags) => {
    const text = `${exported('f', `${GROWS} ret`)}.section .sizes,""; .byte 2*(2b-1b)\n`;
    const result = mirfence(['cc', '--cc', 'gcc', ...flags, '-c', write('code.s', text)]);
    expect(result).toMatchObject({ status: 2, stderr: expect.stringMatching(/make its field wider/) });
  });

  test("in a compiler's own table", () => {
    const loads = 'p = *p; '.repeat(30);
    const source = `void *f(void **p, int n) { static const signed char t[] = { &&a - &&a, &&b - &&a }; goto *(&&a + t[n]); a: ${loads} b: return p; }`;
    const result = cc('-O1', '-w', '-c', write('narrow.c', source));
    expect(result).toMatchObject({ status: 2, stderr: expect.stringContaining('no longer fits its field') });
  });
});

describe('slots of a fixed size', () => {
  const SLOTS = `.p2align 3; 1: ${CHASE}; ret; ${CHASE}; ret`;
  test('that count from the address of their own lea', () => {
    tool(MIRFENCE, ['cc', '--cc', 'gcc', '--strict', flowCase('slots-from-own-address.s'), '-o', 'program']);
    expect(attempt('./program').status).toBe(20);
  });
  test('whose address goes through memory', () => {
    expect(cc('-c', flowCase('spilled-computed-jump.s'))).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('computed from an address in the code'),
    });
  });
  test.each([
    ['whose address goes to a helper', `lea 1f(%rip),%r8; call 2f; ret; 2: lea (%r8,%rcx,8),%r8; jmp *%r8; ${SLOTS}`],
    ['whose address is returned', `lea 1f(%rip),%rax; lea (%rax,%rdi,8),%rax; ret; ${SLOTS}`],
  ])('%s', (_, body) =>
    expect(asm(exported('f', body))).toMatchObject({ status: 2, stderr: expect.stringContaining('table of labels') }),
  );
  test('of an exported function', () => {
    expect(codesOf(asm(exported('f', `${CHASE}; ret; .balign 8; ${CHASE}; ret`)))).toEqual(['dead-code-moved']);
  });
});

describe('every instruction is hardened or named', () => {
  test.each([
    ['that is jumped over', `jmp 1f; ${CHASE}; 1: ret`],
    ['that follows data', `mov 1f(%rip),%eax; ret; 1: .long 7; ${CHASE}; ud2`],
    ['that does not look like code', `ret; .size f,.-f; g: in $1,%al; ${CHASE}; ud2`],
  ])('one %s', (_, body) => expect(asm(exported('f', body)).stdout).toMatch(/%rax; lfence\s+add \(%rax\)/));

  test('a loop that only a side table names', () => {
    const text = `${exported('f', 'ret; .size f,.-f')}walk: mov (%rdi),%rdi; test %rdi,%rdi; jnz walk; ret; .section hooks,"aw"; .quad walk\n`;
    expect(asm(text, '--strict').stdout).toMatch(/%rdi; lfence[^]*jnz walk; shlq/);
  });

  test('data after a call is not edited', () => {
    const result = asm(exported('f', 'mov 1f(%rip),%eax; call die; 1: .byte 0x90,0x90,0xc3'));
    expect(result).toMatchObject({ status: 2, stderr: expect.stringContaining('named as data') });
  });

  test('one that is read as data', () => {
    const result = asm(exported('f', `lea 1f(%rip),%rsi; movsq; ret\n1: ${CHASE}; ret`), '--strict');
    expect(result).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/^code.s:5: error: .*reads them as data/),
    });
  });

  test.each([
    ['with no flags', () => flowCase('section-without-flags.s')],
    ['of data, with no symbol', () => write('data.s', `.data\n${CHASE}\n${NO_EXECUTABLE_STACK}`)],
  ])('one in a section %s', (_, source) => {
    expect(cc('--strict', '-c', source())).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/\.s:\d+: error: the instructions in .* are not hardened/),
    });
  });

  test('bytes inside a function that nothing leads to may be data, and are not edited', () => {
    const bytes = '.byte 0x48,0x8b,0x47,0x08,0x48,0x03,0x10,0xc3';
    const result = asm(exported('f', `mov 1f(%rip),%eax; jmp 2f; 1: .long 0; 2: ret; ${bytes}; .size f,.-f`));
    expect([result.stdout.includes(bytes), result.stderr]).toEqual([true, expect.stringContaining('written as data')]);
  });
});
