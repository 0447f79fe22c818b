// mirfence cc behaves as the compiler does: the same messages, exit code, files, sections and symbols.
import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { casePath, MIRFENCE, scratchFolder } from '../../helpers/run.js';

const { attempt, tool, write, path } = scratchFolder('mirfence-parity-');

mkdirSync(path('sources'));
for (const name of ['features.c', 'exceptions.cpp', 'assembly.c']) cpSync(casePath(name), path(`sources/${name}`));
write('sources/a.h', 'int get(int **);\n');
write('sources/a.c', '#include "a.h"\nint get(int **p) { int unused; return **p; }\n');
write('sources/main.c', '#include "a.h"\nint main(void) { int x = 0, *p = &x; return get(&p); }\n');
write('sources/broken.c', 'int f( {\n');
write(
  'sources/b.S',
  '#define LOAD mov\n.globl b\n.type b,@function\nb: LOAD (%rdi),%rax\nret\n.size b,.-b\n.warning "note this"\n',
);
write('sources/broken.s', 'nop\nfrobnicate\n');
write('sources/arguments', '-O2 -c a.c -o "from response.o"');

const TEXT = /\.(?:d|su|i|map\.txt)$/;

/** What of an ELF file does not depend on where its instructions are. */
function outline(file) {
  const text = tool('readelf', ['-W', '-S', '-s', '-n', '-d', file]);
  const sections = [...text.matchAll(/^ +\[ *\d+\] (\S+) +(\w+) +\w{16} \w+ \w+ \w+ +([A-Za-z]*)/gm)].map((match) =>
    match.slice(1).join(' '),
  );
  const symbols = [...text.matchAll(/^ +\d+: \w+ +\w+ (\w+ +\w+ +\w+) +(UND|ABS|COM)?\d* (.*)/gm)].map((match) =>
    match.slice(1).join(' '),
  );
  const relocations = new Set(tool('readelf', ['-W', '-r', file]).match(/R_X86_64_(?:PC)?64\b/g));
  return {
    sections: sections.filter((section) => !section.startsWith('.mirfence ')).sort(),
    symbols: symbols.filter((symbol) => !/ \.L|ABS $| \.mirfence$/.test(symbol)).sort(),
    relocations,
    notes: text.match(/x86 feature: .*|\((?:NEEDED|SONAME)\).*/g),
  };
}

function observe(program, args) {
  rmSync(path('work'), { recursive: true, force: true });
  cpSync(path('sources'), path('work'), { recursive: true });
  const { status, stdout, stderr } = attempt(program, args, { cwd: path('work'), input: 'int piped;\n' });
  const made = readdirSync(path('work')).filter((name) => !readdirSync(path('sources')).includes(name));
  const describe = (name) => {
    const bytes = readFileSync(path(`work/${name}`));
    if (name.endsWith('.yaml')) return new Set(bytes.toString().match(/^Pass: .*/gm));
    return bytes.toString('latin1', 1, 4) === 'ELF'
      ? outline(`work/${name}`)
      : TEXT.test(name)
        ? bytes.toString()
        : 'other';
  };
  const withoutTemporaries = stderr.replace(/\/\S*\/(?:cc\w{6}|\w+-\w{6})\.o/g, 'temporary.o');
  return {
    status,
    stdout,
    stderr: withoutTemporaries,
    files: Object.fromEntries(made.map((name) => [name, describe(name)])),
  };
}

const BOTH = [
  '-c a.c',
  '-O2 -g -Wall -c a.c main.c',
  '-Wall -Werror -c a.c',
  '-c broken.c a.c',
  'main.c',
  '-E a.c',
  '-M a.c',
  '-dumpmachine',
  '-O2 -pipe a.c main.c -o program',
  '-O2 -S a.c',
  '@arguments',
  '-x c -c - -o piped.o',
  '-c a.c -o /dev/null',
  '-x c-header a.h',
  '-MD -MP -c a.c -o other.o',
  '-MMD -MF deps.d -MT target -c b.S',
  '-g -c b.S',
  '-c broken.s',
  '-O2 -fstack-usage -c a.c',
  '-g -gsplit-dwarf -c a.c',
  '-g -gdwarf-4 -gz -c a.c',
  '--coverage -c a.c',
  '-O2 -pg -c a.c',
  '-O1 -fsanitize=address,undefined -c a.c',
  '-O3 -mavx2 -ffunction-sections -fdata-sections -c features.c',
  '-Os -fno-pic -fno-asynchronous-unwind-tables -c features.c',
  '-O2 -mcmodel=large -fPIC -c a.c',
  '-O2 -fcf-protection=full -fpatchable-function-entry=4,2 -c features.c',
  '-O2 -g -c exceptions.cpp',
  '-O2 -c assembly.c',
  '-O2 -fvisibility=hidden -fcommon -fno-plt -c features.c',
  '-Wa,--noexecstack -c b.S',
  '-shared -fPIC a.c -Xlinker -h -Xlinker liba.so.1 -o liba.so',
  '-r a.c main.c -nostdlib -o both.o',
];
const CLANG = [
  '-O2 -fsave-optimization-record -c a.c',
  '-ftime-trace -c a.c',
  '-fno-integrated-as -g -c a.c',
  '-O2 -mbranches-within-32B-boundaries -c assembly.c',
];
const GCC = [
  '-O2 -save-temps -c a.c',
  '-O2 -fnon-call-exceptions -c exceptions.cpp',
  '-O2 -fdump-tree-optimized -c a.c',
  '-O2 -masm=intel -c features.c',
  '--version',
];

test.each([
  ...[...BOTH, ...CLANG].map((line) => ['clang-22', line]),
  ...['-ftime-trace -c a.c', '-O2 -g -c exceptions.cpp', '-g -c b.S'].map((line) => ['clang-14', line]),
  ...[...BOTH, ...GCC].map((line) => ['gcc', line]),
])('%s %s', (compiler, line) => {
  const args = line.split(' ');
  // lvi-cfi, which mirfence turns on with clang, adds its thunk.
  const thunk =
    compiler.startsWith('clang') && !/\.[sS]$/.test(line) ? ['-Xclang', '-target-feature', '-Xclang', '+lvi-cfi'] : [];
  expect(observe(MIRFENCE, ['cc', '--cc', compiler, '--strict', ...args])).toEqual(
    observe(compiler, [...thunk, ...args]),
  );
});
