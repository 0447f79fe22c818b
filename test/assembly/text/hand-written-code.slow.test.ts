// In a compiler's output, whatever a person may have written counts as hand-written, with or without comments.
import { describe, expect, test } from '@jest/globals';
import { Source } from '../../../src/assembly/text/source.js';
import { casePath, LLVM_VERSIONS, MIRFENCE, scratchFolder } from '../../helpers/run.js';

const { tool, mirfence, write } = scratchFolder();

const CLANGS = LLVM_VERSIONS.map((version) => `clang-${version}`);
const END = '# End of file scope inline assembly';

/** A person's instructions are all CLC, and the compiler has none. */
function origins(compiler, flags, source) {
  const text = tool(compiler, ['-O2', ...flags, '-S', '-xc', '-', '-o', '-'], { input: source });
  const code = new Source(text, { name: '', isCompiled: true }).statements.filter(({ kind }) => kind === 'instruction');
  return {
    missed: code.filter(({ text, isHandWritten }) => text === 'clc' && !isHandWritten).length,
    isLastCompiled: !code.at(-1).isHandWritten,
  };
}

const asm = (...lines) => `__asm__(${JSON.stringify(lines.join('\n'))});`;
const LAST = 'int last(int x) { return x + 1; }';

describe.each([
  ...CLANGS.flatMap((clang) => [
    [clang, []],
    [clang, ['-fno-verbose-asm', '-g']],
    [clang, ['-fno-verbose-asm', '-fno-integrated-as']],
  ]),
  ['gcc', []],
  ['gcc', ['-g', '-fno-ident']],
])('%s %j', (compiler, flags) => {
  test('top-level and inline assembly is found, whatever comments it holds', () => {
    for (const source of [
      asm('clc'),
      asm('clc', '#NO_APP', 'clc', END, 'clc'),
      asm('#NO_APP', 'clc', '#APP', 'clc'),
      `void f(void) { ${asm('clc', '#NO_APP', 'clc')} }`,
    ]) {
      expect(origins(compiler, flags, source + LAST).missed).toBe(0);
      expect(origins(compiler, flags, source).missed).toBe(0);
    }
    const plain = `${asm('clc')} void f(void) { ${asm('clc')} } ${LAST}`;
    expect(origins(compiler, flags, plain)).toEqual({ missed: 0, isLastCompiled: true });
  });
});

const ROUTES = [
  'clang-22 -c',
  'clang-22 -S',
  'clang-22 -S -fno-verbose-asm',
  'clang-14 -S -fno-verbose-asm',
  'clang-19 -c -fno-verbose-asm -save-temps',
  'clang-16 -c -fno-verbose-asm -fno-integrated-as',
  'gcc -c',
];

/** A fence must go between the labels, whose distance the code uses. */
const DISTANCE = ['1: mov (%rdi),%rdi', 'mov (%rdi),%rdi', '2: mov $(2b-1b),%eax'];
const TOP_LEVEL = asm('.text', '.globl g', '.type g,@function', '#NO_APP', END, 'g:', ...DISTANCE, 'ret') + LAST;
const INLINE = `void f(void) { ${asm('#NO_APP', ...DISTANCE, '#APP')} }`;
const REFUSED = { status: 2, stderr: expect.stringMatching(/distance/) };

test.each(ROUTES)('with %s, a distance that fences change is refused', (route) => {
  for (const source of [TOP_LEVEL, INLINE])
    expect(mirfence(['cc', '-O2', '--cc', ...route.split(' '), write('distance.c', source)])).toMatchObject(REFUSED);
});

test.each(LLVM_VERSIONS)('llc %d without comments refuses a distance that fences change', (version) => {
  for (const source of [TOP_LEVEL, INLINE]) {
    tool(`clang-${version}`, ['-O2', '-S', '-emit-llvm', write('distance.c', source)]);
    expect(mirfence(['llc', '-asm-verbose=false', 'distance.ll'])).toMatchObject(REFUSED);
  }
});

test.each(CLANGS)('top-level assembly keeps its registers with %s', (clang) => {
  for (const flags of [['-save-temps', '-g'], ['-fno-integrated-as']]) {
    const source = casePath('compile/top-level-asm.c');
    tool(MIRFENCE, ['cc', '--cc', clang, '-O2', '-fno-verbose-asm', ...flags, source, '-o', 'program']);
    expect(tool('./program')).toBe('42\n');
  }
});
