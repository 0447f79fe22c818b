// Audit reports open gadgets, unprotected instructions and bytes that it cannot analyse, and nothing else.
import { expect, test } from '@jest/globals';
import { auditTools, CLEAN, gadgetsOf } from '../helpers/machine-code.js';
import { repo, scratchFolder } from '../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence } = scratch;
const { auditFile } = auditTools(scratch);

const RETURN = 'pop %rcx; lfence; jmp *%rcx';

function assemble(body, rest = '', flags = []) {
  tool('as', [...flags, '-o', 'code.o'], {
    input: `.text\n.globl f\n.type f,@function\nf: ${body}\n.size f, .-f\n${rest}\n`,
  });
  return 'code.o';
}

test.each([
  ['an argument', `mov (%rdi),%rax; ${RETURN}`, ['arguments -> mov (%rdi),%rax']],
  ['a fenced load', `mov 8(%rsp),%rax; lfence; mov (%rax),%rax; ${RETURN}`, []],
  ['a partial write', `mov 8(%rsp),%rax; mov $0,%al; incb (%rax); ${RETURN}`, ['mov 8(%rsp),%rax -> incb (%rax)']],
  ['a zeroing idiom', `mov 8(%rsp),%rax; xor %eax,%eax; incb (%rax); ${RETURN}`, []],
  ['a loop', 'xor %eax,%eax; 1: mov (%rax),%rax; jmp 1b', ['mov (%rax),%rax -> mov (%rax),%rax']],
  ['an indirect tail call', 'mov 8(%rsp),%rax; jmp *%rax', ['mov 8(%rsp),%rax -> jmp *%rax']],
  [
    'a call that does not return',
    `lfence; test %edi,%edi; je 1f; mov 8(%rsp),%rbx; call abort; 1: incb (%rbx); ${RETURN}`,
    [],
  ],
])('exactly the open gadgets are reported in code with %s', async (_, body, expected) => {
  expect(gadgetsOf(await auditFile(assemble(body), { calls: 'no-fence' }))).toEqual(expected);
});

test('a jump table is followed', async () => {
  const body = `lfence; lea 3f(%rip),%rdx; movslq (%rdx,%rdi,4),%rax; add %rdx,%rax; lfence; mov 8(%rsp),%rsi; jmp *%rax; 1: ${RETURN}; 2: incb (%rsi); ${RETURN}`;
  const report = await auditFile(assemble(body, '.section .rodata\n3: .long 1b-3b, 2b-3b'));
  expect([gadgetsOf(report), report.unanalysed]).toEqual([['mov 8(%rsp),%rsi -> incb (%rsi)'], []]);
});

test.each([
  ['ret', 'return'],
  ['jmp *8(%rsp)', 'memory-indirect-branch'],
  [`call *8(%rsp); ${RETURN}`, 'memory-indirect-branch'],
])('%s is unprotected', async (body, kind) => {
  expect((await auditFile(assemble(body))).functions[0].unprotected).toMatchObject([{ kind, offset: 0 }]);
  expect(mirfence(['audit', 'code.o']).status).toBe(1);
});

test.each(['or', 'not', 'shl'])("GNU as's -mlfence-before-ret=%s is recognised", async (form) => {
  expect((await auditFile(assemble('ret', '', [`-mlfence-before-ret=${form}`]))).summary).toMatchObject(CLEAN);
});

test.each([
  ['bytes that do not decode', '.byte 0x06', ''],
  ['code outside any function', RETURN, 'mov (%rax),%rax'],
])('%s: listed as not analysed, which fails the audit', (_, body, rest) => {
  expect(mirfence(['audit', assemble(body, rest)])).toMatchObject({
    status: 1,
    stdout: expect.stringMatching('error: not analysed'),
  });
});

test.each([
  ['a callee that fences its return', RETURN, { proved: 1, none: 0 }, 0],
  ['a callee with a bare return', 'ret', { proved: 0, none: 1 }, 1],
])('a call of %s counts as a fence only if the return is fenced', async (_, callee, calls, openGadgets) => {
  const object = assemble(
    `mov 8(%rsp),%rbx; call g; incb (%rbx); ${RETURN}`,
    `.type g,@function\ng: ${callee}\n.size g, .-g`,
  );
  expect(await auditFile(object)).toMatchObject({ calls, summary: { openGadgets } });
});

test('audit follows only the paths that the value takes, while check demands a fence on every path', async () => {
  // On the arm with the inserted fence, RAX is overwritten: check holds to every path, and audit to the value's.
  const fixture = repo('llvm-fixtures/fences/every-path.mir');
  tool('llc-22', ['-mtriple=x86_64', '-start-after=x86-lvi-ret', '-filetype=obj', fixture, '-o', 'unfenced.o']);
  expect([mirfence(['check', fixture]).status, (await auditFile('unfenced.o')).summary.openGadgets]).toEqual([1, 0]);
});
