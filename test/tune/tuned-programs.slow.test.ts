// --tune: what it changes, and what it leaves alone.
import { beforeAll, describe, expect, test } from '@jest/globals';
import { fuzzTuned } from '../../scripts/lib/fuzz.mjs';
import { casePath, LLVM_VERSIONS, MIRFENCE, scratchFolder, words } from '../helpers/run.js';

const { tool, mirfence, write, folder } = scratchFolder();

const SOURCE = casePath('tune.c');

const compile = (...args) => tool(MIRFENCE, ['cc', '--strict', '-O2', '-fPIC', ...args]);
const bodyOf = (assembly, name) => new RegExp(`^${name}:[^]*?^\\.Lfunc_end`, 'm').exec(assembly)[0];

function expectRight(object) {
  tool(MIRFENCE, ['audit', object]);
  tool('gcc', [object, '-o', 'tuned']);
  expect(tool('./tuned')).toBe(tool('./plain'));
}

let [untuned, tuned] = ['', ''];
beforeAll(() => {
  tool('gcc', [SOURCE, '-o', 'plain']);
  [untuned, tuned] = [[], ['--tune']].map((flags) => compile(...flags, '--cc', 'clang-22', '-S', SOURCE, '-o', '-'));
});

describe('through cc', () => {
  test('a hot call is inlined, unless the linker may replace the callee', () => {
    expect(bodyOf(untuned, 'inlines')).toMatch(/call.*scramble/);
    expect(bodyOf(tuned, 'inlines').match(/call.*/g)).toEqual(['callq\treplaceable@PLT']);
  });

  test.each(['unrolls', 'searches'])('%s no longer reads its table', (name) => {
    expect(bodyOf(untuned, name)).toMatch(/order|limits/);
    expect(bodyOf(tuned, name)).not.toMatch(/order|limits/);
  });

  test('a loop of calls is not unrolled', () => {
    expect(bodyOf(tuned, 'main').match(/call.*replaceable/g).length).toBeLessThanOrEqual(1);
  });

  test('vector registers that carry results unnamed are left alone', () => {
    compile('--tune', '--cc', 'clang-22', casePath('compile/regcall-results.c'), '-o', 'regcall');
    expect(tool('./regcall')).toBe('17\n');
  });

  test('a call of an ifunc does not go to its resolver', () => {
    write(
      'ifunc.c',
      `static long real(long *p) { return *p; }
      static void *pick(long *p) { return *p ? 0 : real; }
      static long chosen(long *) __attribute__((ifunc("pick")));
      long use(void) { static long own; return chosen(&own) + 1; }`,
    );
    for (const version of [14, 22])
      expect(compile('--tune', '--cc', `clang-${version}`, '-w', '-fno-pic', '-S', 'ifunc.c', '-o', '-')).toMatch(
        /callq\tchosen/,
      );
  });

  test('only a clean call of a function that cannot be replaced skips its entry fence', () => {
    expect(bodyOf(tuned, 'clean_caller').match(/(?<=callq?\s)[.a-zA-Z_@]+/g)).toEqual([
      '.Lmirfence_clean',
      'preemptible@PLT',
    ]);
    expect(bodyOf(tuned, 'dirty_caller')).toMatch(/callq\tbound/);
    expect(bodyOf(tuned, 'bound')).toMatch(/lfence\s+\.Lmirfence_clean\d+:/);
  });

  test('a select stays a conditional move', () => {
    expect(bodyOf(tuned, 'selects')).toMatch(/cmov/);
  });

  test('debug information changes no instruction', () => {
    const instructions = (assembly) => assembly.match(/^\t[a-z]\w*/gm);
    expect(instructions(compile('--tune', '--cc', 'clang-22', '-g', '-S', SOURCE, '-o', '-'))).toEqual(
      instructions(tuned),
    );
  });

  test.each(LLVM_VERSIONS)('with clang %i it runs right, audits clean and shows its gain', (version) => {
    const { status, stderr } = mirfence([
      'cc',
      '--cc',
      `clang-${version}`,
      '--tune',
      '--stats',
      '--strict',
      '-O2',
      '-g',
      '-c',
      SOURCE,
    ]);
    expect(status).toBe(0);
    const [, before, after] = /inlining changed .*estimated cost (\S+) before, (\S+) after/.exec(stderr);
    expect(Number(after)).toBeLessThan(Number(before));
    tool('llvm-dwarfdump-22', ['--verify', '--quiet', 'tune.o']);
    expectRight('tune.o');
  });

  test.each([
    '-O0',
    '-Os',
    '-mavx2',
    '-masm=intel',
    '-fno-integrated-as',
    '-fcf-protection',
    '-fno-omit-frame-pointer',
    '-ffunction-sections',
  ])('with %s it runs right', (flag) => {
    compile('--tune', '--cc', 'clang-22', flag, '-c', SOURCE);
    expectRight('tune.o');
  });

  test('exceptions unwind through tuned code', () => {
    const source = casePath('exceptions.cpp');
    tool(MIRFENCE, ['c++', '--cc', 'clang-22', '--tune', '--strict', '-O2', source, '-o', 'tuned']);
    tool('g++', [source, '-o', 'throws']);
    expect(tool('./tuned')).toBe(tool('./throws'));
  });

  test('an error in the source is the compiler’s own', () => {
    const failed = mirfence(['cc', '--cc', 'clang-22', '--tune', '-c', write('wrong.c', 'int f(void) { return x; }')]);
    expect(failed).toMatchObject({ status: 1, stderr: expect.stringMatching(/^wrong.c:1:22: error/) });
  });

  test('gcc’s code gets clean calls', () => {
    expect(compile('--tune', '--cc', 'gcc', '-S', SOURCE, '-o', '-')).toMatch(/call\s+\.Lmirfence_clean/);
    expect(mirfence(['cc', '--cc', 'gcc', '--tune', '--strict', '-O2', '-c', SOURCE])).toMatchObject({ stderr: '' });
    expectRight('tune.o');
  });

  test.each([2, 3])("csmith's program of seed %i runs right when tuned", (seed) => {
    expect(fuzzTuned(seed, folder)).toBe('ok');
  });
});

test('llc tunes, and without --tune adds only fences', () => {
  tool('clang-22', ['-O2', '-fPIC', '-c', '-emit-llvm', SOURCE]);
  const llc = (...args) => tool(MIRFENCE, ['llc', '--strict', '-relocation-model=pic', 'tune.bc', ...args]);
  expect(bodyOf(llc('--verify-splice', '-o', '-'), 'inlines')).toMatch(/scramble/);
  expect(bodyOf(llc('--tune', '-o', '-'), 'inlines')).not.toMatch(/scramble/);
  llc('--tune', '-filetype=obj');
  expectRight('tune.o');
});

test('a link with -flto tunes', () => {
  const { stderr } = mirfence([
    'cc',
    '--cc',
    'clang-22',
    '--tune',
    '--stats',
    '--strict',
    '-O2',
    '-flto',
    SOURCE,
    '-o',
    'tuned',
  ]);
  expect(stderr).toMatch(/unrolling changed [1-9]/);
  expect(tool('./tuned')).toBe(tool('./plain'));
});

test.each([
  ['clang-22', '-fvisibility=default'],
  ['clang-22', '-fvisibility=hidden'],
  ['gcc', '-fno-ipa-ra'],
])('a tuned call is still wrapped, with %s %s', (compiler, flag) => {
  tool(MIRFENCE, ['cc', '--cc', compiler, '--tune', '-O2', flag, '-c', casePath('compile/wrapped-call.c')]);
  tool('clang-22', words('-fuse-ld=lld -Wl,--wrap=get wrapped-call.o -o program'));
  expect(tool('./program')).toBe('2\n');
});
