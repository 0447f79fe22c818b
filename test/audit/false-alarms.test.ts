// Sound code that looks open, beside the nearest code that is open.
import { expect, test } from '@jest/globals';
import { Baseline } from '../../src/audit/results/baseline.js';
import { countFindings } from '../../src/audit/results/results.js';
import { auditTools, CLEAN, gadgetsOf, MACROS } from '../helpers/machine-code.js';
import { MIRFENCE, scratchFolder } from '../helpers/run.js';

const scratch = scratchFolder();
const { tool, write } = scratch;
const { assemble, auditFiles, inEveryForm } = auditTools(scratch);

const READS_TABLE = (table: string): string =>
  `FN f; lea ${table}+128(%rip),%rax; mov -128(%rax),%eax; RETURN; .size f,.-f`;

test.each(['table', '.Ltable'])('the jump with which .align fills the gap before %s is padding', (table) =>
  inEveryForm(`${READS_TABLE(table)}; .align 256; ${table}: .fill 64,4,0x428a2f98`, ({ summary }) =>
    expect(summary).toMatchObject(CLEAN),
  ),
);

test('a jump over anything else is not', async () => {
  const text = `${READS_TABLE('table')}; jmp table; .fill 99,1,0x90; .byte 6; table: .fill 64,4,0x428a2f98`;
  expect((await auditFiles(assemble(text))).unanalysed).toMatchObject([{ cause: 'no-function' }]);
});

test('a value that only falls out of a call which never returns fails no link', () => {
  write(
    'dies.s',
    `${MACROS}FN work; push %rbx; lea 1(%rdi),%r8; cmp %r8,%rsi; je 1f; mov helper@GOTPCREL(%rip),%r8; jmp 2f
    1: mov die@GOTPCREL(%rip),%rax; call *%rax; 2: call *%r8; pop %rbx; ret; FN helper; ret; FN die; ud2\n`,
  );
  tool(MIRFENCE, ['cc', '--strict', '-nostdlib', '-static-pie', '-Wl,-ework', '--audit-link', 'dies.s', '-o', 'dies']);
  expect(tool('nm', ['dies'])).toMatch('T work');
});

test.each([
  ['.comm thing,16,4', 'lea thing(%rip),%rax; RETURN', []],
  ['.bss; .globl thing; thing: .zero 8', 'lea thing(%rip),%rax; RETURN', []],
  ['.bss; thing: .zero 8', 'lea thing(%rip),%rax; RETURN', ['thing']],
  ['.comm thing,16,4', 'jmp thing', ['thing']],
  ['.comm thing,16,4', 'lea thing(%rip),%rax; jmp *%rax', ['thing']],
  ['.globl thing; thing = 4096', 'mov $thing,%eax; RETURN', ['thing']],
])('with %s in another object, %s imports %j', async (definition, use, imports) => {
  const report = await auditFiles([assemble(`FN f; ${use}`), assemble(definition, 'other.o')]);
  expect(report.assumptions.imports).toEqual(imports);
});

test('a ret after a return is no finding, and leaves a call of its function a fence', () =>
  inEveryForm('FN f; mov (%rdi),%rbx; call g; incb (%rbx); RETURN; LOCAL g; RETURN; rep ret; ret', ({ summary }) =>
    expect(summary).toMatchObject(CLEAN),
  ));

test.each([
  ['has a symbol', 'FN f; RETURN; again: ret'],
  ['is jumped to', 'FN f; jz 1f; RETURN; 1: ret'],
  ['is held in data', 'FN f; RETURN; 1: ret; .data; .quad 1b'],
  ['is held as a distance', 'FN f; RETURN; 1: ret; .section .rodata; .long 1b-.'],
  ['is held by code', 'FN f; lea 1f(%rip),%rax; RETURN; 1: ret'],
  ['is in a function with an indirect jump', 'FN f; jz 1f; jmp *%rax; 1: RETURN; ret'],
  ['is in a file with a computed jump', 'FN f; RETURN; ret; FN g; lea g(%rip),%rax; add %rdi,%rax; lfence; jmp *%rax'],
  ['follows a trap', 'FN f; ud2; ret'],
])('a dead ret that %s is one', async (_, text) => {
  expect((await auditFiles(assemble(text))).summary.unprotected).toBe(1);
});

test.each([
  ['1: lock cmpxchg %rsi,(%rdi); jne 1b; ret', '1: lock cmpxchg %rsi,(%rdi); lfence; jne 1b; ret'],
  ['.byte 0x90; ret', '.byte 0x90; nop; ret'],
  ['.byte 0x48,0x8b,0x07; incb (%rax); ret', 'mov (%rdi),%rax; incb (%rax); ret'],
])('GNU as leaves %s open, and the remedy in the manual closes it', async (open, mended) => {
  const findings = async (body: string): Promise<number> => {
    const flags = ['-mlfence-after-load=yes', '-mlfence-before-ret=shl', '-o', 'gnu.o'];
    tool('as', flags, { input: `${MACROS}FN f; ${body}\n` });
    return countFindings(await auditFiles('gnu.o', { trustArguments: true }));
  };
  expect([await findings(open), await findings(mended)]).toEqual([1, 0]);
});

test('a baseline still accepts a sink that has lost a source', async () => {
  const body = (leaf: string): string => `FN f; mov ${leaf},%eax; enclu; add (%rdi),%rdx; incb (%rdx); RETURN`;
  const recorded = new Baseline(true);
  expect(gadgetsOf(await auditFiles(assemble(body('%esi'))))).toHaveLength(2);
  await auditFiles('code.o', { baseline: recorded });
  const baseline = Baseline.read(Buffer.from(recorded.format()), 'known.json');
  expect((await auditFiles(assemble(body('$9')), { baseline })).summary).toMatchObject({ ...CLEAN, accepted: 1 });
});
