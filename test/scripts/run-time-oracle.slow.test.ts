// The run-time oracle passes what is hardened, and fails when a fence or an edge is taken away.
import { describe, expect, test } from '@jest/globals';
import { functionsOf, observe } from '../../scripts/oracle/oracle.mjs';
import { casePath, MIRFENCE, repo, scratchFolder } from '../helpers/run.js';

const { folder, path, read, write, tool, attempt } = scratchFolder();

const kindsOf = ({ findings }) => findings.map(({ kind }) => kind);

function link(source, program, flags = []) {
  tool('gcc', ['-nostdlib', '-static', '-no-pie', ...flags, source, '-o', program]);
  return path(program);
}

describe('taint', () => {
  /** %rbx points at a word that holds its own address. */
  const programOf = (body) => `
    .globl _start
    _start: push %rax; mov %rsp, %rbx; mov %rbx, (%rbx); xor %ecx, %ecx
    ${body}
    0: mov $60, %eax; xor %edi, %edi; syscall; ud2`;
  const kindsIn = async (body) => kindsOf(await observe(link(write('taint.s', programOf(body)), 'taint')));

  test.each([
    ['an address', 'mov (%rbx), %rax; lea 8(%rax), %rdx; lfence; mov (%rdx), %eax'],
    ['a prefetch', 'mov (%rbx), %rax; lfence; prefetcht0 (%rax)'],
    ['a branch', 'cmpq $0, (%rbx); lfence; jz 0f'],
    ['a branch on a count', 'mov (%rbx), %rcx; lfence; jrcxz 0f'],
    ['a target', 'lea 0f(%rip), %rax; push %rax; pop %rax; lfence; jmp *%rax'],
    ['the stack pointer', 'mov (%rbx), %rsp; lfence; push %rax'],
    ['a repeat count', 'push $0; pop %rcx; mov %rbx, %rdi; lfence; rep stosb'],
    ['what a partial write keeps', 'mov (%rbx), %rax; mov %bl, %al; lfence; mov (%rax), %eax'],
    ['what a conditional move keeps', 'mov (%rbx), %rax; cmovz %rbx, %rax; lfence; mov (%rax), %eax'],
    ['a carry that inc keeps', 'cmpq $0, (%rbx); inc %ecx; lfence; jc 0f'],
    ['an exchange', 'mov (%rbx), %rax; xchg %rax, %rdx; lfence; mov (%rdx), %eax'],
    ['a vector', 'movq (%rbx), %xmm0; movaps %xmm0, %xmm1; movq %xmm1, %rax; lfence; mov (%rax), %eax'],
    ['a scalar', 'movsd (%rbx), %xmm0; addsd %xmm0, %xmm1; ucomisd %xmm1, %xmm2; lfence; ja 0f'],
    ['the direction flag', 'pushf; popf; mov %rbx, %rsi; lfence; lodsb'],
    ['a mask', 'movq (%rbx), %xmm1; lea -64(%rbx), %rdi; lfence; maskmovdqu %xmm1, %xmm0'],
    ['MXCSR', 'stmxcsr (%rbx); ldmxcsr (%rbx); cvtsd2si %xmm0, %eax; lfence; mov (%rbx,%rax), %eax'],
    ["a segment's base", 'push $0; mov (%rsp), %gs; lfence; mov %gs:(%rbx), %eax'],
    ['the x87 stack', 'fldl (%rbx); fldz; fcomip; lfence; ja 0f'],
  ])('%s needs its fence', async (_, body) => {
    expect(await kindsIn(body)).toEqual([]);
    expect(await kindsIn(body.replace('lfence;', ''))).toEqual(['gadget']);
  });

  test.each([
    ['a stored value', 'mov (%rbx), %rax; mov %rax, (%rbx); nopl (%rax)'],
    ['an overwritten value', 'mov (%rbx), %rax; mov $0, %eax; mov (%rbx,%rax), %eax'],
    ['a zeroed value', 'mov (%rbx), %rax; xor %eax, %eax; mov (%rbx,%rax), %eax'],
    ['an advanced pointer', 'mov %rbx, %rsi; lodsb; lodsb; pop %rax; push %rax'],
    ['a conversion', 'movups (%rbx), %xmm0; cvtsi2sd %ecx, %xmm0; ucomisd %xmm0, %xmm0; ja 0f'],
  ])('%s needs none', async (_, body) => {
    expect(await kindsIn(body)).toEqual([]);
  });

  test.each([
    ['a bare return', 'call 1f; jmp 0f; 1: ret'],
    ['a return that is only fenced', 'call 1f; jmp 0f; 1: lfence; ret'],
    ['a return that is only stored', 'call 1f; jmp 0f; 1: shlq $0, (%rsp); ret'],
    ['a jump through memory', 'lea 0f(%rip), %rax; push %rax; lfence; jmp *(%rsp)'],
    ['a repeated compare', 'mov %rbx, %rsi; mov %rbx, %rdi; mov $3, %ecx; repe cmpsb'],
  ])('%s is unprotected', async (_, body) => {
    expect(await kindsIn(body)).toContain('unprotected');
  });

  test('a program that never ends is stopped', async () => {
    const program = link(write('loop.s', programOf('1: jmp 1b')), 'loop');
    expect(await observe(program, { steps: 100 })).toMatchObject({ judged: 100, isCutShort: true, findings: [] });
  });
});

describe('edges', () => {
  const source = casePath('oracle/edges.s');

  test('a whole graph passes', async () => {
    expect(await observe(link(source, 'edges'))).toMatchObject({ status: 0, findings: [] });
  });

  test.each([
    ['NO_BRANCH', /from je .* to call/],
    ['NO_CASE', /from jmp \*%rax .* to mov/],
    ['NO_POINTER', /from call \*%rax .* <callee\+0>/],
  ])('the graph of the same program with %s fails', async (symbol, edge) => {
    const graphFrom = link(source, symbol, [`-Wa,--defsym,${symbol}=1`]);
    const { findings } = await observe(link(source, 'edges'), { graphFrom });
    expect(findings).toEqual([{ kind: 'edge', message: expect.stringMatching(edge) }]);
  });
});

describe('among unhardened libraries', () => {
  const harden = (compiler, source, ...flags) =>
    tool(MIRFENCE, ['cc', '--cc', compiler, '--strict', '-O2', ...flags, casePath(source)]);
  const observeObject = (object, program) => observe(program, { cwd: folder, hardened: functionsOf([path(object)]) });

  test.each([
    ['gcc', '-fPIE', '-pie'],
    ['clang-22', '-fno-pie', '-no-pie'],
    ['gcc', '-fno-pie', '-static'],
  ])('callbacks, longjmp and signals pass with %s %s %s', async (compiler, compileFlag, linkFlag) => {
    harden(compiler, 'oracle/signals.c', compileFlag, '-c', '-o', 'signals.o');
    tool('gcc', [linkFlag, 'signals.o', '-o', 'signals']);
    expect(await observeObject('signals.o', 'signals')).toMatchObject({ stdout: '123 2\n', status: 0, findings: [] });
  });

  test('an exception passes', async () => {
    harden('g++', 'exceptions.cpp', '-c', '-o', 'exceptions.o');
    tool('g++', ['exceptions.o', '-o', 'exceptions']);
    expect(await observeObject('exceptions.o', 'exceptions')).toMatchObject({ status: 0, findings: [] });
  });

  test("the command fails once a callback's entry fence is removed", () => {
    harden('gcc', 'oracle/signals.c', '-S', '-o', 'signals.s');
    const oracle = (assembly) => {
      tool('gcc', [write('edited.s', assembly), '-o', 'edited']);
      const args = [repo('scripts/oracle.mjs'), '--function', 'compare', path('edited')];
      return attempt(process.execPath, args);
    };
    expect(oracle(read('signals.s'))).toMatchObject({ status: 0, stdout: expect.stringMatching(/^123 2$/m) });
    expect(oracle(read('signals.s').replace(/(^compare:[^]*?)lfence/m, '$1'))).toMatchObject({
      status: 1,
      stdout: expect.stringMatching(/^gadget: an argument at .* reaches .*<compare\+/m),
    });
  });
});
