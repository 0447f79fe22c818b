// audit --enclave, and the leaves of enclu.
import { describe, expect, test } from '@jest/globals';
import { countFindings } from '../../src/audit/results/results.js';
import { auditTools, CLEAN, gadgetsOf, MACROS } from '../helpers/machine-code.js';
import { MIRFENCE, scratchFolder } from '../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence, write } = scratch;
const { assemble, auditFiles } = auditTools(scratch);

const SWITCH = 'mov %gs:8,%rsp; lfence';
const EEXIT = 'mov $4,%eax; enclu';
const WORK = 'LOCAL work; RETURN';
const COPY = 'LOCAL copy; lfence; rep movsb; RETURN';

function link(entry: string, ...flags: string[]): string {
  tool('ld', ['-shared', '-Bsymbolic', '-e', 'entry', ...flags, assemble(`FN entry; ${entry}`), '-o', 'enclave.so']);
  return 'enclave.so';
}

async function hostUses(entry: string, options = {}): Promise<string[]> {
  const { functions } = await auditFiles(link(entry), { enclave: true, ...options });
  return functions.flatMap((fn) => fn.hostUses!.map(({ kind, instruction }) => `${kind}: ${instruction}`));
}

describe('entry code', () => {
  test.each([
    ['loads its stack through %gs', `${SWITCH}; push %rcx; call work; ${EEXIT}; ${WORK}`],
    ['exchanges it for one beside the TCS', `lea -4096(%rbx),%rax; xchg %rax,%rsp; push %rax; ${EEXIT}`],
    ["leaves on the host's stack, ahead of other code", `${EEXIT}; push %rax; ud2`],
    ['clears the direction flag', `cld; ${SWITCH}; call copy; ${EEXIT}; ${COPY}`],
    ['clears it with a mask', `${SWITCH}; pushfq; andq $~0x400,(%rsp); popfq; lfence; call copy; ${EEXIT}; ${COPY}`],
    ...[
      'pushfq; pop %rax; and $~0x40400,%rax; push %rax; popfq',
      'pushfq; push $2; popfq',
      'pushfq; xor %eax,%eax; push %rax; popfq',
      'cld; pushfq; andq $~0x40000,(%rsp); popfq',
      'pushfq; andl $~0x40400,(%rsp); popfq',
      'cld; push %rdi; pushfq; popfq',
    ].map((flags) => [`clears it by ${flags}`, `${SWITCH}; ${flags}; lfence; call copy; ${EEXIT}; ${COPY}`]),
    ['hands over to a function', `${SWITCH}; jmp grow; LOCAL grow; sub %rdi,%rsp; push %rax; ud2`],
    [
      'comes back from a helper through a register, twice',
      `lea 1f(%rip),%r11; jmp save; 1: lea 2f(%rip),%r11; jmp save; 2: lfence; ${EEXIT}; LOCAL save; lfence; jmp *%r11`,
    ],
  ])('passes if it %s', async (_, entry) => {
    expect(countFindings(await auditFiles(link(entry), { enclave: true }))).toBe(0);
  });

  test.each([
    [`push %rbx; ${SWITCH}; ${EEXIT}`, 'stack: push %rbx'],
    [`test %rax,%rax; jne 1f; ${SWITCH}; 1: call work; ${EEXIT}; ${WORK}`, 'stack: call work'],
    [`and $-16,%rsp; pushfq; ${EEXIT}`, 'stack: pushf'],
    [`mov %rdi,%rsp; push %rbx; ${EEXIT}`, 'stack: push %rbx'],
    [`xchg %rsp,%rsi; push %rbx; ${EEXIT}`, 'stack: push %rbx'],
    [`mov %rsp,%rbp; ${SWITCH}; mov %rax,8(%rbp); ${EEXIT}`, 'stack: mov %rax,8(%rbp)'],
    [`mov %rsp,%r12; ${SWITCH}; call work; mov %r12,%rsp; push %rax; ${EEXIT}; ${WORK}`, 'stack: push %rax'],
    ['jmp other; LOCAL other; push %rbx; ud2', 'stack: push %rbx'],
    ['lea 1f(%rip),%r11; jmp save; 1: push %rbx; ud2; LOCAL save; jmp *%r11', 'stack: push %rbx'],
    ['mov %gs:16,%rax; lfence; jmp *%rax', 'stack: jmp *%rax'],
    ['mov %edi,%eax; enclu; push %rbx; ud2', 'stack: push %rbx'],
    [`mov %rsp,%rdx; ${SWITCH}; call work; mov %rdx,%rsp; push %rbx; ${EEXIT}; ${WORK}`, 'stack: push %rbx'],
    [`mov %rsp,%rbp; ${SWITCH}; jmp other; LOCAL other; mov %rbp,%rsp; push %rbx; ud2`, 'stack: push %rbx'],
    [`${SWITCH}; leave; ${EEXIT}`, 'stack: leave'],
    [`${SWITCH}; pushfq; andq $~0x40000,(%rsp); popfq; call copy; ${EEXIT}; ${COPY}`, 'direction: call copy'],
    ...[
      'pushfq; pop %rax; and $~0x40000,%rax; push %rax; popfq',
      'pushfq; and $0xff,%edi; popfq',
      'pushfq; push %rbx; pop %rbx; popfq',
      'pushfq; test %eax,%eax; jz 1f; nop; 1: popfq',
      'pushfq; cld; popfq',
      'cld; push %rdi; popfq',
      'cld; push %rdi; sub $16,%rsp; add $16,%rsp; popfq',
      'cld; push %rdi; xor %edi,%edi; popfq',
      'cld; push %rdi; push %rbx; pop %rbx; popfq',
      'pushfq; pop %rdx; push $2; or %edx,(%rsp); popfq',
      'pushfq; pop %rdx; push $0; mov %rsp,%rbp; mov %rdx,(%rbp); popfq',
    ].map((flags) => [`${SWITCH}; ${flags}; call copy; ${EEXIT}; ${COPY}`, 'direction: call copy']),
    ...['lea 1f(%rip),%r12; call work', 'lea 1f(%rip),%r10; mov %r10,%r12'].map((label) => [
      `mov %rsp,%rbp; ${SWITCH}; ${label}; jmp *%r12; 1: mov %rbp,%rsp; push %rax; ${EEXIT}; ${WORK}`,
      'stack: push %rax',
    ]),
    [`${SWITCH}; mov %rdi,%r11; call thunk; ${EEXIT}; LOCAL thunk; lfence; jmp *%r11`, 'target: call thunk'],
    [`${SWITCH}; call a; ${EEXIT}; LOCAL a; jmp b; LOCAL b; lfence; jmp *%r11`, 'target: call a'],
    [
      `${SWITCH}; call __x86_indirect_thunk_r11; ${EEXIT}; LOCAL __x86_indirect_thunk_r11; push %r11; RETURN`,
      'target: call __x86_indirect_thunk_r11',
    ],
    [`${SWITCH}; push %rdi; RETURN`, 'target: ret'],
    [`${SWITCH}; jmp *%rcx`, 'target: jmp *%rcx'],
    [`${SWITCH}; call copy; ${EEXIT}; ${COPY}`, 'direction: call copy'],
    [`lea 64(%rbx),%rdi; stosb; ${EEXIT}`, 'direction: stos %al,(%rdi)'],
  ])('%s fails at either level', async (entry, use) => {
    expect([await hostUses(entry), await hostUses(entry, { level: 'cf' })]).toEqual([[use], [use]]);
  });

  test('is judged only with --enclave, and a baseline can accept it', () => {
    const file = link(`push %rbx; ${EEXIT}`);
    expect(mirfence(['audit', '--no-assumptions', file]).status).toBe(0);
    expect(mirfence(['audit', '--enclave', file])).toMatchObject({
      status: 1,
      stdout: expect.stringMatching(/entry\+0x3: error: .*'push %rbx' relies on a stack that the host chose/),
    });
    mirfence(['audit', '--enclave', file, '--write-baseline', 'known.json']);
    expect(mirfence(['audit', '--enclave', file, '--baseline', 'known.json']).status).toBe(0);
  });
});

test('an undefined weak symbol is null, and any other import fails', () => {
  const calling = `${SWITCH}; mov hook@GOTPCREL(%rip),%rax; lfence; call *%rax; ${EEXIT}`;
  expect(mirfence(['audit', '--enclave', link(`.weak hook; ${calling}`)])).toMatchObject({
    status: 0,
    stdout: expect.stringMatching('taken to be null: hook'),
  });
  expect(mirfence(['audit', '--no-assumptions', 'enclave.so']).status).toBe(1);
  expect(mirfence(['audit', '--enclave', link(calling)])).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/--enclave: .*\(hook\)/),
  });
});

test('nothing calls the entry point, so what it leaves unfenced is no assumption', async () => {
  const warnings = async (text: string): Promise<string[]> =>
    (await auditFiles(link(text), { enclave: true })).warnings.map(({ code }) => code);
  const late = 'pop %rcx; lfence; mov (%rdi),%rax; jmp *%rcx';
  expect(await warnings(`${SWITCH}; jmp late; LOCAL late; ${late}`)).toEqual([]);
  expect(await warnings(`${EEXIT}; ud2; FN other; ${late}`)).toEqual(['unfenced-result']);
});

test('an executable first page fails, whatever the baseline', () => {
  const file = link(EEXIT, '-z', 'noseparate-code');
  expect(mirfence(['audit', '--enclave', file, '--write-baseline', 'known.json'])).toMatchObject({
    status: 1,
    stdout: expect.stringMatching('first page is executable'),
  });
});

test('what is no linked enclave is refused, and so is trust', async () => {
  tool('ar', ['rc', 'library.a', assemble('FN f; RETURN')]);
  tool('ld', ['-shared', 'code.o', '-o', 'library.so']);
  const causes = { 'code.o': 'an object file', 'library.a': 'an archive', 'library.so': 'no entry point' };
  for (const [file, cause] of Object.entries({ ...causes, [write('text', 'hello')]: 'not an ELF' }))
    await expect(auditFiles(file, { enclave: true })).rejects.toThrow(cause);
  await expect(auditFiles(link(EEXIT), { enclave: true, trustArguments: true })).rejects.toThrow('rules out');
});

describe('enclu', () => {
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

  test.each(['load', 'cf'])('a jump after EDECCSSA needs nothing at level %s', async (level) => {
    const object = assemble('.globl f; LOCAL f; mov $9,%eax; enclu; jmp *%rdx');
    expect((await auditFiles(object, { level, trustArguments: true })).summary).toMatchObject(CLEAN);
    const fences = (leaf: number): number | undefined => {
      write('leaf.s', `${MACROS}FN f; mov $${leaf},%eax; enclu; jmp *%rdx\n`);
      return tool(MIRFENCE, ['asm', '--strict', '--level', level, 'leaf.s']).match(/lfence/g)?.length;
    };
    expect(fences(2)! - fences(9)!).toBe(1);
  });
});
