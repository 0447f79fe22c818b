// Audit follows control and values across functions, and tells code from data.
import { describe, expect, test } from '@jest/globals';
import { auditTools, CLEAN, gadgetsOf } from '../helpers/machine-code.js';
import { casePath, LLVM_VERSIONS, MIRFENCE, scratchFolder } from '../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence, write } = scratch;
const { assemble, auditFiles, inEveryForm } = auditTools(scratch);

const USE = 'LOCAL use; incb (%rdi); RETURN';
const LATE = 'LOCAL late; pop %rcx; lfence; mov 8(%rsp),%rax; jmp *%rcx';
const LOAD = 'mov 8(%rsp),%rdi';
const PASSED = [`${LOAD} -> incb (%rdi)`];
const ARGUMENT = ['arguments -> incb (%rdi)'];
const RESULT = [expect.stringMatching(/^call .* -> incb \(%rax\)$/)];

describe('no false proof', () => {
  test('each function of misses.s that is named for one has a gadget', async () => {
    tool('clang-22', ['-c', casePath('audit/misses.s'), '-o', 'misses.o']);
    const { functions, warnings } = await auditFiles('misses.o');
    expect(functions.map(({ openGadgets }) => openGadgets)).toEqual(
      functions.map(({ name }) => Number(name.startsWith('miss_'))),
    );
    expect(warnings).toMatchObject([{ code: 'unfenced-result', function: 'late_load' }]);
  });

  test.each([
    ['a call', `FN f; ${LOAD}; call use; RETURN; ${USE}`, PASSED],
    ['a tail jump', `FN f; ${LOAD}; jmp use; ${USE}`, PASSED],
    ['a conditional tail jump', `FN f; ${LOAD}; jne use; RETURN; ${USE}`, PASSED],
    ['fall-through over padding', `FN f; ${LOAD}; .size f,.-f; .p2align 5; ${USE}`, PASSED],
    ['a chain of calls', `FN f; ${LOAD}; call g; RETURN; LOCAL g; call use; RETURN; ${USE}`, PASSED],
    ['recursion', `FN f; call g; RETURN; LOCAL g; incb (%rdi); lfence; jne 1f; ${LOAD}; call g; 1: RETURN`, PASSED],
    ['a jump past a fence', `FN f; ${LOAD}; jmp 1f; FN g; 1: incb (%rdi); RETURN`, PASSED],
    ['a call of a local label', `FN f; ${LOAD}; call 1f; RETURN; 1: incb (%rdi); RETURN`, PASSED],
    ['an argument that is passed on', `.globl f; LOCAL f; call use; RETURN; ${USE}`, ARGUMENT],
    ['a function whose address is taken', `FN f; call use; lea use(%rip),%rax; RETURN; ${USE}`, ARGUMENT],
    ['a function in a table', `FN f; call use; RETURN; ${USE}; .data; .quad use`, ARGUMENT],
    [
      'a function in a table of distances',
      `FN f; call use; lea 1f(%rip),%rax; RETURN; ${USE}; .section .rodata; 1: .long use-1b`,
      ARGUMENT,
    ],
    ['a pointer past a fence', 'FN f; 1: incb (%rdi); RETURN; .data; .quad 1b', ARGUMENT],
    ['a function that nothing calls', `FN f; RETURN; ${USE}`, ARGUMENT],
    ['a result loaded after the fence', `FN f; call late; incb (%rax); RETURN; ${LATE}`, RESULT],
    ['such a result through a tail jump', `FN f; call g; incb (%rax); RETURN; LOCAL g; jmp late; ${LATE}`, RESULT],
    ['such a result through a pointer', `FN f; lea late(%rip),%rax; call *%rax; incb (%rax); RETURN; ${LATE}`, RESULT],
    [
      'a return without pop',
      'FN f; call g; incb (%rax); RETURN; LOCAL g; mov (%rsp),%rcx; add $8,%rsp; lfence; mov (%rsp),%rax; jmp *%rcx',
      RESULT,
    ],
    ...[
      'bts %rdi,(%rsp)',
      'clflush (%rdi)',
      'umonitor %rdi',
      'movdir64b (%rsp),%rdi',
      'tileloadd (%rsp,%rdi),%tmm0',
    ].map((use) => [use, `FN f; ${LOAD}; ${use}; RETURN`, [expect.stringMatching(/^mov 8/)]]),
    ['a segment base at a call', `FN f; ${LOAD}; wrfsbase %rdi; call g; RETURN; FN g; RETURN`, [`${LOAD} -> call g`]],
  ])('%s', (_, text, expected) => inEveryForm(text, (report) => expect(gadgetsOf(report)).toEqual(expected)));

  test.each([
    ['a thunk', 'call thunk; RETURN; LOCAL thunk; lfence; jmp *%r11'],
    ['a tail call of an import', 'call g; RETURN; LOCAL g; lfence; jmp import'],
    ['an external return thunk', 'call g; RETURN; LOCAL g; jmp __x86_return_thunk'],
    ['a weak function', 'call g; RETURN; .weak g; LOCAL g; RETURN'],
    ['a pushed target', 'call g; RETURN; LOCAL g; push %rdi; RETURN'],
  ])('a call of %s is assumed, not proved', async (_, text) => {
    expect((await auditFiles(assemble(`FN f; ${text}`))).calls).toMatchObject({ proved: 0, assumed: 1 });
  });

  test("an external thunk's register is a target", async () => {
    const report = await auditFiles(assemble('FN f; mov (%rdi),%r11; call __x86_indirect_thunk_r11; RETURN'));
    expect(report.functions[0].gadgets).toMatchObject([{ sink: { kind: 'target' } }]);
  });

  test('the gap between code that leaves arguments to the callee and code that trusts them', async () => {
    const objects = [assemble(`FN f; ${LOAD}; call use; RETURN`, 'ours.o'), assemble(`.globl use; ${USE}`, 'theirs.o')];
    tool('ld', ['-shared', '-Bsymbolic', ...objects, '-o', 'both.so']);
    const open = async (names) => (await auditFiles(names, { trustArguments: true })).summary.openGadgets;
    expect([await open('ours.o'), await open('theirs.o'), await open(objects), await open('both.so')]).toEqual([
      0, 0, 1, 1,
    ]);
  });

  test('a callee that is selected shows what its callers leave open', () => {
    const object = assemble(`FN f; ${LOAD}; call use; RETURN; ${USE}`);
    expect(mirfence(['audit', object, '-f', 'use'])).toMatchObject({
      status: 1,
      stdout: expect.stringMatching("in 'use', which trusts"),
    });
  });
});

describe('no false alarm', () => {
  const TABLE = '.byte 0x48,0x8b,0x07,0x8b,0x00,0xc3,0x06';
  test.each([
    ['a helper with clean arguments', `FN f; call use; RETURN; ${USE}`],
    ['a helper that uses only the clean one', `FN f; mov 8(%rsp),%rsi; call use; RETURN; ${USE}`],
    ...['hlt', 'ud2', 'int3'].map((trap) => [`code after ${trap}`, `FN f; ${trap}; incb (%rdi); RETURN; .size f,.-f`]),
    ['a block after a trap', `FN f; je 1f; ${LOAD}; ud2; .p2align 5; 1: incb (%rdi); RETURN; .size f,.-f`],
    ['a call for its own address', 'FN f; call 1f; 1: pop %rax; incb (%rdi); RETURN'],
    ['a table that is read', `FN f; mov 1f(%rip),%eax; RETURN; .size f,.-f; 1: ${TABLE}`],
    ['a table that a helper reads', `FN f; lea 1f(%rip),%rdi; call use; RETURN; 1: ${TABLE}; ${USE}`],
    ['a table with a symbol', `FN f; RETURN; .size f,.-f; .type t,@object; t: ${TABLE}`],
    ['a table that is jumped over', `FN f; jmp 1f; ${TABLE}; 1: RETURN`],
    [
      'a jump table among the code',
      'FN f; lea 1f(%rip),%rdx; movslq (%rdx,%rsi,4),%rax; add %rdx,%rax; lfence; jmp *%rax; 1: .long 2f-1b, 3f-1b; 2: RETURN; 3: incb (%rdi); RETURN',
    ],
    ['a string', 'FN f; RETURN; .size f,.-f; .asciz "Written for this test"'],
    ['prefix data', '.long 0x12345678; FN f; RETURN'],
    [
      'a fault handler',
      'FN f; 1: mov (%rsi),%eax; RETURN; 2: incb (%rdi); RETURN; .section __ex_table,"a"; .long 1b-., 2b-.',
    ],
  ])('%s', (_, text) =>
    inEveryForm(text, ({ summary }, name) => expect({ name, ...summary }).toMatchObject({ name, ...CLEAN })),
  );

  test('a fault handler sees what was loaded before the fault', async () => {
    const text = `FN f; ${LOAD}; 1: mov (%rsi),%edi; RETURN; 2: incb (%rdi); RETURN; .section __ex_table,"a"; .long 1b-., 2b-.`;
    expect(gadgetsOf(await auditFiles(assemble(text)))).toEqual(PASSED);
  });

  test.each(['after-hlt.c', 'local-call.c'])('%s', (name) => {
    tool(MIRFENCE, [
      'cc',
      '--cc',
      'clang-22',
      '-O2',
      '-mllvm',
      '-x86-experimental-lvi-inline-asm-hardening',
      '-c',
      casePath(`audit/${name}`),
      '-o',
      'case.o',
    ]);
    expect(mirfence(['audit', 'case.o']).status).toBe(0);
  });

  test.each(LLVM_VERSIONS)("the data of clang %d's function sanitizer", (version) => {
    tool(MIRFENCE, [
      'c++',
      '--cc',
      `clang-${version}`,
      '-O2',
      '-fsanitize=undefined',
      '-c',
      casePath('audit/sanitized.cpp'),
      '-o',
      'case.o',
    ]);
    expect(mirfence(['audit', 'case.o']).status).toBe(0);
  });

  const NULL_CHECK = `define i32 @f(ptr %p, ptr %q) {
      %null = icmp eq ptr %p, null
      br i1 %null, label %fault, label %fine, !make.implicit !{}
    fine:
      %a = load i32, ptr %p
      ret i32 %a
    fault:
      %b = load i32, ptr %q
      ret i32 %b
    }`;
  test.each([
    [
      'exception tables of basic-block sections',
      () => casePath('audit/block-sections.ll'),
      ['-basic-block-sections=all'],
    ],
    ['implicit null checks', () => write('null.ll', NULL_CHECK), ['-enable-implicit-null-checks']],
  ])('%s', (_, input, flags) => {
    tool(MIRFENCE, ['llc', ...flags, '-filetype=obj', input(), '-o', 'case.o']);
    expect(mirfence(['audit', 'case.o']).status).toBe(0);
  });

  test('APX is listed once, and nothing is made of the bytes after it', async () => {
    tool(MIRFENCE, ['cc', '--cc', 'clang-22', '-O2', '-mapxf', '-c', casePath('audit/apx.c'), '-o', 'case.o']);
    expect(await auditFiles('case.o')).toMatchObject({
      summary: { ...CLEAN, unanalysed: 1 },
      unanalysed: [{ cause: 'apx' }],
    });
  });
});

test('two constants that together spell an address are no pointer, but a pointer that is not aligned is one', async () => {
  const gadgetsWith = async (data) => {
    const code =
      '.globl f; .type f,@function; f: movsd a(%rip),%xmm0; movsd b(%rip),%xmm1; lfence; .Lmiddle: incb (%rdi)';
    write('chance.s', `${code}; shlq $0,(%rsp); lfence; ret; .size f,.-f; .section .rodata; .p2align 3; ${data}\n`);
    tool('gcc', ['-nostdlib', '-static', '-e', 'f', 'chance.s', '-o', 'chance']);
    return (await auditFiles('chance')).summary.openGadgets;
  };
  expect(await gadgetsWith('a: .skip 5; .quad .Lmiddle; .skip 3; b = a + 8')).toBe(0);
  expect(await gadgetsWith('a: .skip 5; .quad .Lmiddle; .skip 3; b: .quad 0')).toBe(1);
});

test('in a static program, a number that looks like a label is an entry only for its own branches', async () => {
  const gadgetsWith = async (branch) => {
    const code = `.globl _start; .type _start,@function; _start: lfence; .Lmiddle: incb (%rdi); mov (%rsi),%rdi; ${branch}; ud2`;
    write('whole.s', `${code}; .size _start,.-_start; .data; .quad .Lmiddle\n`);
    tool('gcc', ['-nostdlib', '-static', 'whole.s', '-o', 'whole']);
    return (await auditFiles('whole')).summary.openGadgets;
  };
  expect([await gadgetsWith('lfence; call *%rbx'), await gadgetsWith('call *%rbx')]).toEqual([0, 1]);
});
