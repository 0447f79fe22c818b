// Data among the code, padding and unreachable bytes give no false finding.
import { expect, test } from '@jest/globals';
import { auditTools, CLEAN, gadgetsOf, LOAD, PASSED, USE } from '../../helpers/machine-code.js';
import { casePath, LLVM_VERSIONS, MIRFENCE, scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence, write } = scratch;
const { assemble, auditFiles, inEveryForm } = auditTools(scratch);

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
])('%s gives no finding', (_, text) =>
  inEveryForm(text, ({ summary }, name) => expect({ name, ...summary }).toMatchObject({ name, ...CLEAN })),
);

test('a fault handler sees what was loaded before the fault', async () => {
  const text = `FN f; ${LOAD}; 1: mov (%rsi),%edi; RETURN; 2: incb (%rdi); RETURN; .section __ex_table,"a"; .long 1b-., 2b-.`;
  expect(gadgetsOf(await auditFiles(assemble(text)))).toEqual(PASSED);
});

test.each(['after-hlt.c', 'local-call.c'])('%s audits clean once hardened', (name) => {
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

test.each(LLVM_VERSIONS)(
  "the data that clang %d's function sanitizer puts among the code gives no finding",
  (version) => {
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
  },
);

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
])('%s give no finding', (_, input, flags) => {
  tool(MIRFENCE, ['llc', ...flags, '-filetype=obj', input(), '-o', 'case.o']);
  expect(mirfence(['audit', 'case.o']).status).toBe(0);
});

const READS_TABLE = (table: string): string =>
  `FN f; lea ${table}+128(%rip),%rax; mov -128(%rax),%eax; RETURN; .size f,.-f`;

test.each(['table', '.Ltable'])('the jump with which .align fills the gap before %s is padding', (table) =>
  inEveryForm(`${READS_TABLE(table)}; .align 256; ${table}: .fill 64,4,0x428a2f98`, ({ summary }) =>
    expect(summary).toMatchObject(CLEAN),
  ),
);

test('a jump over bytes other than NOPs is not padding', async () => {
  const text = `${READS_TABLE('table')}; jmp table; .fill 99,1,0x90; .byte 6; table: .fill 64,4,0x428a2f98`;
  expect((await auditFiles(assemble(text))).unanalysed).toMatchObject([{ cause: 'no-function' }]);
});
