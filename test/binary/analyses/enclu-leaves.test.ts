// The sources and sinks of enclu depend on its leaf, where that is proved constant.
import { expect, test } from '@jest/globals';
import { auditTools, CLEAN, gadgetsOf, MACROS } from '../../helpers/machine-code.js';
import { MIRFENCE, scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { mirfence, tool, write } = scratch;
const { assemble, auditFiles } = auditTools(scratch);

const REGISTERS = ['rax', 'rbx', 'rcx', 'rdx'];

test.each([
  [0, 'rbx rcx rdx', ''],
  [1, 'rbx rcx', 'rax flags'],
  [4, 'rbx', ''],
  [5, 'rbx rcx', 'rax flags'],
  [6, 'rbx rcx', ''],
  [7, 'rbx rcx rdx', 'rax flags'],
  [9, '', ''],
  [2, 'rbx rcx rdx', 'rax rbx rcx rdx flags'],
  [99, 'rbx rcx rdx', 'rax rbx rcx rdx flags'],
])('leaf %d has the sinks [%s] and the sources [%s]', async (leaf, sinks, sources) => {
  const run = `mov $${leaf},%eax; enclu`;
  const functions = [
    ...REGISTERS.slice(1).map((name) => `FN in_${name}; mov (%rdi),%${name}; ${run}; RETURN`),
    ...REGISTERS.map((name) => `FN out_${name}; ${run}; incb (%${name}); RETURN`),
    `FN out_flags; ${run}; jz 1f; 1: RETURN`,
  ];
  const open = (await auditFiles(assemble(functions.join('\n')))).functions.filter((fn) => fn.openSinks > 0);
  const named = (prefix: string): string =>
    open.flatMap(({ name }) => (name.startsWith(prefix) ? [name.slice(prefix.length)] : [])).join(' ');
  expect([named('in_'), named('out_')]).toEqual([sinks, sources]);
});

test.each([
  ['xor %eax,%eax', true],
  ['mov $9,%ecx; mov %ecx,%eax; nop', true],
  ['mov $9,%rax; 1: dec %esi; jnz 1b', true],
  ['mov $9,%eax; jz 1f; mov $9,%eax; 1:', true],
  ['mov $9,%eax; jz 1f; mov $2,%eax; 1:', false],
  ['jz 1f; mov $9,%eax; 1:', false],
  ['mov $9,%al', false],
  ['mov $9,%eax; inc %eax', false],
  ['mov $9,%eax; cmovz %esi,%eax', false],
  ['mov $leaf,%eax', false],
  ['mov $9,%eax; call g', false],
  ['mov $9,%eax; syscall', false],
  ['mov $9,%eax; .globl site; site:', false],
  ['mov $9,%eax; 1: nop; .data; .quad 1b; .text', false],
  ['jz 2f; 1: lea 1b(%rip),%rcx; add %rsi,%rcx; lfence; jmp *%rcx; 2: mov $9,%eax', false],
])('after %s, the leaf is proved: %s', async (before, isProved) => {
  const report = await auditFiles(assemble(`FN f; ${before}; enclu; incb (%rdx); RETURN`), { trustArguments: true });
  expect(gadgetsOf(report).includes('enclu -> incb (%rdx)')).toBe(!isProved);
});

test('a path that spoils the leaf of one enclu does not spoil an earlier one with the same source', async () => {
  const use = (register: string): string => `jz 1f; mov %r8d,%eax; enclu; incb (%${register}); ud2; 1:`;
  const object = assemble(`FN f; mov $9,%r8d; ${use('rdx')} js 2f; mov $2,%r8d; 2: ${use('rbx')} RETURN`);
  expect(gadgetsOf(await auditFiles(object, { trustArguments: true }))).toEqual(['enclu -> incb (%rbx)']);
});

test('the chain of copies that many enclu share is followed once', () => {
  // A search from each would visit 400 million instructions.
  const object = assemble('FN f; mov $9,%ecx\n.rept 20000\njz 1f; mov %ecx,%eax; enclu; ud2; 1: nop\n.endr\nRETURN');
  expect(mirfence(['audit', object], { timeout: 30_000 }).status).toBe(0);
});

test.each(['load', 'cf'])('a jump after EDECCSSA needs nothing at level %s', async (level) => {
  const object = assemble('.globl f; LOCAL f; mov $9,%eax; enclu; jmp *%rdx');
  expect((await auditFiles(object, { level, trustArguments: true })).summary).toMatchObject(CLEAN);
  const fences = (leaf: number): number | undefined => {
    write('leaf.s', `${MACROS}FN f; mov $${leaf},%eax; enclu; jmp *%rdx\n`);
    return tool(MIRFENCE, ['asm', '--strict', '--level', level, 'leaf.s']).match(/lfence/g)?.length;
  };
  expect(fences(2)! - fences(9)!).toBe(1);
});
