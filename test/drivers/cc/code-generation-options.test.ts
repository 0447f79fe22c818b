// Options and constructs that need care, through cc and through llc.
import { mkdirSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { casePath, LLVM_VERSIONS, MIRFENCE, scratchFolder } from '../../helpers/run.js';

const { tool, mirfence, write, path } = scratchFolder();
const words = (line) => line.split(' ').filter(Boolean);
/** A name that ends in _.c is of a file that a test writes. */
const source = (name) => (name.endsWith('_.c') ? name : casePath(name));
const disassembly = (object = 'case.o') => tool('objdump', ['-dr', '--no-show-raw-insn', object]);

const throughCc = (compiler, name, flags) =>
  mirfence(['cc', '--cc', compiler, '--strict', '-O2', ...words(flags), '-c', source(name), '-o', 'case.o']);

function throughLlc(name, flags, llcFlags = '', version = 22) {
  tool(`clang-${version}`, ['-O2', '-w', ...words(flags), '-S', '-emit-llvm', source(name), '-o', 'case.ll']);
  return mirfence([
    'llc',
    '--strict',
    '-relocation-model=pic',
    '-filetype=obj',
    ...words(llcFlags),
    'case.ll',
    '-o',
    'case.o',
  ]);
}

function expectClosed(result, warning = '^$') {
  expect(result).toMatchObject({ status: 0, stderr: expect.stringMatching(warning) });
  expect(mirfence(['audit', 'case.o']).status).toBe(0);
}

const SLH = '-mllvm -x86-speculative-load-hardening';

describe.each([
  ['compile/alias-data-sections.c', '-g -ffunction-sections -fdata-sections', '-function-sections -data-sections'],
  ['compile/raw-directives.c', '-fno-integrated-as', '-no-integrated-as'],
  ['compile/inline-assembly.c', '', ''],
  ['compile/inline-assembly.c', '-g -fno-integrated-as', '-no-integrated-as'],
  ['compile/frame.c', '-mllvm -enable-ipra', '-enable-ipra'],
  ['compile/open-enclave-slh.c', SLH, '-x86-speculative-load-hardening'],
  ['compile/open-enclave-slh.c', '-mspeculative-load-hardening', ''],
  ['compile/external-thunks.c', '-mretpoline', ''],
  ['compile/readeflags.c', '', ''],
  ['compile/target-clones.c', '', ''],
  ['asm-goto.c', '-fms-hotpatch', ''],
  ['asm-goto.c', '-fbasic-block-sections=all', '-basic-block-sections=all'],
  ['assembly.c', '', ''],
])('%s with %s', (name, flags, llcFlags) => {
  test('through cc', () => expectClosed(throughCc('clang-22', name, flags)));
  test('through llc', () => expectClosed(throughLlc(name, flags, llcFlags)));
});

test.each([
  ['gcc', 'compile/inline-assembly.c', ''],
  ['gcc', 'compile/external-thunks.c', '-mindirect-branch=thunk -mfunction-return=thunk'],
  ['gcc', 'compile/asm-entry-and-byte-ret.s', ''],
  ['clang-22', 'compile/asm-entry-and-byte-ret.s', '-Qunused-arguments'],
  ['clang-14', 'compile/asm-entry-and-byte-ret.s', '-mllvm -x86-experimental-lvi-inline-asm-hardening'],
  ['clang-22', 'compile/frame.c', '-fexperimental-call-graph-section'],
])('%s on %s with %s', (compiler, name, flags) => expectClosed(throughCc(compiler, name, flags)));

test.each([
  ['compile/external-thunks.c', '-mretpoline-external-thunk', /%r11\s+\w+:\s+lfence/],
  ['compile/return-thunk-extern.c', '-mfunction-return=thunk-extern', /\(%rdi\),%rax\s+\w+:\s+lfence\s+\w+:\s+jmp/],
])('an external thunk is given nothing unfenced, and is named: %s', (name, flags, fenced) => {
  for (const compile of [() => throughCc('clang-22', name, flags), () => throughLlc(name, flags)]) {
    expectClosed(compile(), 'external-thunk');
    expect(disassembly()).toMatch(fenced);
  }
});

test('the return of a split stack, whose length is fixed, fails --strict', () => {
  const results = [
    throughCc('clang-22', 'compile/frame.c', '-fsplit-stack'),
    throughCc('gcc', 'compile/frame.c', '-fsplit-stack'),
    throughLlc('compile/frame.c', '-fsplit-stack'),
  ];
  for (const result of results)
    expect(result).toMatchObject({ status: 1, stderr: expect.stringMatching('without -fsplit-stack') });
});

test('.incbin searches the include path', () => {
  mkdirSync(path('blobs'));
  write('blobs/blob.bin', 'abc');
  for (const compiler of ['clang-22', 'gcc'])
    expectClosed(throughCc(compiler, 'compile/incbin-include-path.c', '-I blobs'));
});

test("a symbol with a register's name stays a symbol in Intel's syntax, or is refused", () => {
  const flags = '-masm=intel -g -DLOUD';
  for (const compile of [
    () => throughCc('clang-22', 'compile/intel-syntax.c', flags),
    () => throughLlc('compile/intel-syntax.c', flags, '-x86-asm-syntax=intel'),
  ]) {
    expectClosed(compile());
    expect(disassembly()).toMatch(/R_X86_64_PLT32\s+r8/);
  }
  write(
    'top_.c',
    '__asm__(".globl top; top: mov rax, [rdi]; ret");\n#ifdef LOUD\nint r8(void); int f(void) { return r8(); }\n#endif\n',
  );
  expectClosed(throughCc('clang-22', 'top_.c', '-masm=intel'));
  expect(throughCc('clang-22', 'top_.c', flags)).toMatchObject({
    status: 2,
    stderr: expect.stringMatching("the symbol 'r8'"),
  });
});

describe.each(LLVM_VERSIONS)('LLVM %d', (version) => {
  test.each(['preserve_most', 'preserve_all', 'no_caller_saved_registers'])(
    'a return keeps what %s preserves',
    (convention) => {
      const flags = `-w -DCONV=${convention}`;
      const name = 'compile/preserve-most.c';
      for (const compile of [
        () => throughCc(`clang-${version}`, name, flags),
        () => throughLlc(name, `${flags} ${version % 2 ? '' : '-g'}`, '--verify-splice', version),
      ]) {
        expectClosed(compile());
        tool('cc', ['case.o', '-o', 'program']);
        expect(tool('./program')).toBe('15\n');
      }
    },
  );
});

test('an object that claims CET returns with ret', () => {
  const flags = '-fcf-protection=full';
  for (const compile of [
    () => throughCc('clang-22', 'features.c', flags),
    () => throughCc('gcc', 'features.c', flags),
    () => throughLlc('features.c', flags),
  ]) {
    expectClosed(compile());
    expect(tool('readelf', ['-n', 'case.o'])).toMatch('IBT, SHSTK');
    expect(disassembly()).not.toMatch(/pop +%r..\s+\w+:\s+lfence\s+\w+:\s+jmp +\*%r(?!11)|ret +\$/);
  }
});

describe("the SDKs' flags", () => {
  const COMMON =
    '-ffreestanding -fvisibility=hidden -fpie -fstack-protector-strong -ffunction-sections -fdata-sections -fno-plt -fcf-protection=none -mindirect-branch-register';
  const INTEL = `${COMMON} -mfunction-return=thunk-extern -Wa,-mlfence-before-ret=shl`;

  test.each([
    '-Wa,-mlfence-after-load=yes -Wa,-mlfence-before-indirect-branch=memory',
    '-Wa,-mlfence-before-indirect-branch=all',
  ])("Intel's with %s add no fence", (level) => {
    expectClosed(throughCc('gcc', 'features.c', COMMON));
    const without = disassembly();
    expectClosed(throughCc('gcc', 'features.c', `${INTEL} ${level}`));
    expect(disassembly()).toBe(without);
  });

  test("Open Enclave's give a program that prints the same", () => {
    tool('clang-22', ['-O2', casePath('features.c'), '-o', 'plain']);
    expectClosed(
      throughCc(
        'clang-22',
        'features.c',
        `-fPIE -ftls-model=local-exec -fvisibility=hidden -fno-omit-frame-pointer -mlvi-hardening ${SLH}`,
      ),
    );
    tool('cc', ['case.o', '-o', 'program']);
    expect(tool('./program')).toBe(tool('./plain'));
  });
});

describe.each([
  ['cc with clang', (name, flags) => throughCc('clang-22', name, flags)],
  ['cc with gcc', (name, flags) => throughCc('gcc', name, flags)],
  ['llc', (name, flags) => throughLlc(name, '', flags)],
])('%s', (_, compile) => {
  test('--level cf passes that audit, and not the full one', () => {
    expect(compile('features.c', '--level cf').status).toBe(0);
    expect([['--level', 'cf'], []].map((level) => mirfence(['audit', ...level, 'case.o']).status)).toEqual([0, 1]);
  });

  test('--fence-arguments closes the gap to a library that trusts its arguments', () => {
    tool('gcc', [
      '-O2',
      '-Wa,-mlfence-after-load=yes,-mlfence-before-ret=shl',
      '-c',
      write('trusting.c', 'int use(int *p) { return *p; }'),
    ]);
    write(
      'caller_.c',
      'int use(int *);\nint call(int **p) { return use(*p) + 1; }\nint tail(int **p) { return use(*p); }',
    );
    const open = (flags) => (
      compile('caller_.c', flags),
      JSON.parse(mirfence(['audit', '--trust-arguments', '--format', 'json', 'case.o', 'trusting.o']).stdout).summary
        .openGadgets
    );
    expect([open(''), open('--fence-arguments')]).toEqual([2, 0]);
  });
});

test.each(['clang-22', 'gcc'])('with %s, the fences ignore -g', (compiler) => {
  const code = (flags) => (
    tool(MIRFENCE, ['c++', '--cc', compiler, '-O2', ...flags, '-c', casePath('exceptions.cpp'), '-o', 'case.o']),
    disassembly()
  );
  expect(code(['-g'])).toBe(code([]));
});
