// Audit follows a loaded value across calls, jumps and fall-through, and across objects.
import { expect, test } from '@jest/globals';
import { ARGUMENT, auditTools, gadgetsOf, LOAD, PASSED, USE } from '../helpers/machine-code.js';
import { casePath, scratchFolder } from '../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence } = scratch;
const { assemble, auditFiles, inEveryForm } = auditTools(scratch);

const LATE = 'LOCAL late; pop %rcx; lfence; mov 8(%rsp),%rax; jmp *%rcx';
const RESULT = [expect.stringMatching(/^call .* -> incb \(%rax\)$/)];

test('each function of misses.s whose name starts with miss_ has one open gadget, and no other has any', async () => {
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
  [
    'a result loaded after the fence, through a tail jump',
    `FN f; call g; incb (%rax); RETURN; LOCAL g; jmp late; ${LATE}`,
    RESULT,
  ],
  [
    'a result loaded after the fence, through a pointer',
    `FN f; lea late(%rip),%rax; call *%rax; incb (%rax); RETURN; ${LATE}`,
    RESULT,
  ],
  [
    'a return without pop',
    'FN f; call g; incb (%rax); RETURN; LOCAL g; mov (%rsp),%rcx; add $8,%rsp; lfence; mov (%rsp),%rax; jmp *%rcx',
    RESULT,
  ],
  ...['bts %rdi,(%rsp)', 'clflush (%rdi)', 'umonitor %rdi', 'movdir64b (%rsp),%rdi', 'tileloadd (%rsp,%rdi),%tmm0'].map(
    (use) => [use, `FN f; ${LOAD}; ${use}; RETURN`, [expect.stringMatching(/^mov 8/)]],
  ),
  ['a segment base at a call', `FN f; ${LOAD}; wrfsbase %rdi; call g; RETURN; FN g; RETURN`, [`${LOAD} -> call g`]],
])('the gadget is found with %s', (_, text, expected) =>
  inEveryForm(text, (report) => expect(gadgetsOf(report)).toEqual(expected)),
);

test('the register that an external thunk jumps through is a sink', async () => {
  const report = await auditFiles(assemble('FN f; mov (%rdi),%r11; call __x86_indirect_thunk_r11; RETURN'));
  expect(report.functions[0].gadgets).toMatchObject([{ sink: { kind: 'target' } }]);
});

test('a gadget is found between a caller that leaves its arguments unfenced and a callee that trusts them', async () => {
  const objects = [assemble(`FN f; ${LOAD}; call use; RETURN`, 'ours.o'), assemble(`.globl use; ${USE}`, 'theirs.o')];
  tool('ld', ['-shared', '-Bsymbolic', ...objects, '-o', 'both.so']);
  const open = async (names) => (await auditFiles(names, { trustArguments: true })).summary.openGadgets;
  expect([await open('ours.o'), await open('theirs.o'), await open(objects), await open('both.so')]).toEqual([
    0, 0, 1, 1,
  ]);
});

test('selecting a callee with -f shows the gadgets that its callers leave open', () => {
  const object = assemble(`FN f; ${LOAD}; call use; RETURN; ${USE}`);
  expect(mirfence(['audit', object, '-f', 'use'])).toMatchObject({
    status: 1,
    stdout: expect.stringMatching("in 'use', which trusts"),
  });
});
