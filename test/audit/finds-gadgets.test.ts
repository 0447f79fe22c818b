import { readFileSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { fuzzAudit } from '../../scripts/lib/fuzz-audit.mjs';
import { audit } from '../../src/audit/audit.js';
import { casePath, MIRFENCE, repo, scratchFolder } from '../helpers/run.js';

const { tool, mirfence, write, path, folder } = scratchFolder();
const bytesOf = (name) => readFileSync(path(name));
const auditBytes = (bytes, options = {}) => audit(['file'], () => bytes, options);
const auditFile = (name, options) => auditBytes(bytesOf(name), options);
const gadgetsOf = ({ functions }) =>
  functions.flatMap(({ gadgets }) => gadgets.map(({ source, sink }) => `${source.instruction} -> ${sink.instruction}`));
const RETURN = 'pop %rcx; lfence; jmp *%rcx';
const CLEAN = { openGadgets: 0, unprotected: 0, unanalysed: 0 };

function assemble(body, rest = '', flags = []) {
  tool('as', [...flags, '-o', 'code.o'], {
    input: `.text\n.globl f\n.type f,@function\nf: ${body}\n.size f, .-f\n${rest}\n`,
  });
  return 'code.o';
}

describe('machine code', () => {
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
  ])('%s', async (_, body, expected) => {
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
  ])('%s is listed, and is not safe', (_, body, rest) => {
    expect(mirfence(['audit', assemble(body, rest)])).toMatchObject({
      status: 1,
      stdout: expect.stringMatching('error: not analysed'),
    });
  });

  test.each([
    ['a callee that fences its return', RETURN, { proved: 1, none: 0 }, 0],
    ['a callee with a bare return', 'ret', { proved: 0, none: 1 }, 1],
  ])('a call of %s', async (_, callee, calls, openGadgets) => {
    const object = assemble(
      `mov 8(%rsp),%rbx; call g; incb (%rbx); ${RETURN}`,
      `.type g,@function\ng: ${callee}\n.size g, .-g`,
    );
    expect(await auditFile(object)).toMatchObject({ calls, summary: { openGadgets } });
  });
});

test.each([
  ['join-of-two-loads.c', /^add .*\(%rdi\),%rax -> mov \(%rax\),%rax$/],
  ['rep-movs.c', /^mov \(%rdi\),%rsi -> rep movsq/],
  ['varargs-al.c', /^arguments -> je /],
])("LLVM's miss in %s is found", async (name, gadget) => {
  tool('clang-22', ['-O2', '-mlvi-hardening', '-c', casePath(name), '-o', 'llvm.o']);
  expect(gadgetsOf(await auditFile('llvm.o'))).toContainEqual(expect.stringMatching(gadget));
});

test('gcc with -mlfence-after-load leaves arguments, returns and memory-indirect branches, and no loaded value', async () => {
  const gcc = (...flags) =>
    tool('gcc', [
      '-O2',
      '-w',
      '-Wa,-mlfence-after-load=yes',
      ...flags,
      '-c',
      repo('scripts/workloads/format.c'),
      '-o',
      'gcc.o',
    ]);
  gcc();
  const report = await auditFile('gcc.o', { sourcesPerSink: Infinity });
  expect(new Set(report.functions.flatMap(({ gadgets }) => gadgets.map(({ source }) => source.kind)))).toEqual(
    new Set(['arguments']),
  );
  expect(report.summary.unprotected).toBeGreaterThan(0);
  gcc('-mindirect-branch-register', '-Wa,-mlfence-before-ret=shl');
  expect((await auditFile('gcc.o', { trustArguments: true })).summary).toMatchObject(CLEAN);
});

describe('a hardened program', () => {
  const cxx = (...args) => tool(MIRFENCE, ['c++', '--cc', 'clang-22', '-O2', '-fPIC', ...args]);
  cxx('-c', casePath('exceptions.cpp'), '-o', 'a member with a long name.o');

  test('is clean as an archive, and as a shared library with and without symbols', async () => {
    tool('ar', ['rc', 'library.a', 'a member with a long name.o']);
    cxx('-shared', '-nostartfiles', '-fvisibility=hidden', casePath('exceptions.cpp'), '-o', 'library.so');
    tool('strip', ['library.so', '-o', 'stripped.so']);
    const reports = await Promise.all(['library.a', 'library.so', 'stripped.so'].map((name) => auditFile(name)));
    expect(reports[0].summary).toMatchObject(CLEAN);
    expect(reports[0].functions[0].file).toBe('file(a member with a long name.o)');
    expect(reports[2].summary).toEqual(reports[1].summary);
    // The linker's stubs are not compiled, and jump through memory.
    expect(reports[1]).toMatchObject({ summary: { openGadgets: 0, unprotected: 0 }, unanalysed: [{ cause: 'stubs' }] });
  });

  test('as an executable has the C library start-up code reported, and can be filtered', () => {
    cxx('a member with a long name.o', '-o', 'program');
    expect(mirfence(['audit', 'program'])).toMatchObject({
      status: 1,
      stdout: expect.stringMatching("function '_start'"),
    });
    expect(mirfence(['audit', 'program', '-f', 'main', '--progress'])).toMatchObject({
      status: 0,
      stderr: expect.stringMatching('auditing function 1 of'),
    });
    expect(mirfence(['audit', 'program', '-f', 'mian'])).toMatchObject({
      status: 2,
      stderr: expect.stringMatching('no function matches'),
    });
  });

  test('when damaged is audited or refused, and nothing else', async () => {
    const outcomes = await fuzzAudit(1, Number(process.env.PROPERTY_RUNS ?? 300), folder, audit);
    expect(Object.keys(outcomes).sort()).toEqual(['audited', 'refused']);
  });

  test.each([
    ['text', () => 'hello\n', 'not an ELF'],
    ['truncated', (object) => object.subarray(0, 500), 'truncated'],
    ['32-bit', (object) => Buffer.concat([object.subarray(0, 4), Buffer.of(1), object.subarray(5)]), 'not 64-bit x86'],
    ['a truncated archive', () => '!<arch>\nshort', 'truncated'],
  ])('%s gets a clear error', (_, damage, cause) => {
    const { status, stderr } = mirfence(['audit', write('damaged', damage(bytesOf('a member with a long name.o')))]);
    expect([status, stderr]).toEqual([2, expect.stringMatching(`^damaged: error: .*${cause}.*\n$`)]);
  });
});

test.each([
  ['features.c', '-O2'],
  ['features.c', '-O0'],
  ['exceptions.cpp', '-O2'],
  ['indirect-call.c', '-O2'],
])('any one fence of %s at %s replaced with NOPs is caught', async (name, level) => {
  tool(MIRFENCE, ['cc', '--cc', 'clang-22', level, '-c', casePath(name), '-o', 'whole.o']);
  const object = bytesOf('whole.o');
  expect((await auditBytes(object)).summary).toMatchObject(CLEAN);
  const LFENCE = Buffer.from('0faee8', 'hex');
  const missed = [];
  let fences = 0;
  for (let at = object.indexOf(LFENCE); at >= 0; at = object.indexOf(LFENCE, at + 1), fences++) {
    const { summary } = await auditBytes(Buffer.from(object).fill(0x90, at, at + LFENCE.length));
    if (summary.openGadgets + summary.unprotected === 0) missed.push(at);
  }
  expect(fences).toBe(tool('objdump', ['-d', 'whole.o']).match(/\tlfence/g).length);
  expect(missed).toEqual([]);
});

test('a fence that guards only a path the value does not travel is not missed by audit', async () => {
  // On the arm with the inserted fence, RAX is overwritten: check holds to every path, and audit to the value's.
  const fixture = repo('llvm-fixtures/fences/every-path.mir');
  tool('llc-22', ['-mtriple=x86_64', '-start-after=x86-lvi-ret', '-filetype=obj', fixture, '-o', 'unfenced.o']);
  expect([mirfence(['check', fixture]).status, (await auditFile('unfenced.o')).summary.openGadgets]).toEqual([1, 0]);
});
