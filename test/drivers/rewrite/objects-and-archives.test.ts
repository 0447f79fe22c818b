// mirfence rewrite: objects and archives, run before and after.
import { existsSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { fuzzAudit } from '../../../scripts/lib/fuzz-audit.mjs';
import { rewrite as rewriteInProcess } from '../../../scripts/lib/rewrite-in-process.js';
import { readElf, SectionType } from '../../../src/elf/elf.js';
import { Image } from '../../../src/elf/image.js';
import { differences } from '../../../src/lift/same-object.js';
import { casePath, MIRFENCE, scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence, write, read } = scratch;
const FEATURES = casePath('prebuilt/features.cpp');
const CHASE = 'mov (%rdi),%rax; mov (%rax),%rax';
const fn = (name, body) =>
  `.text; .globl ${name}; .type ${name},@function; ${name}: ${body}\n.size ${name},.-${name}\n`;

function assemble(text, name = 'code.o') {
  tool('as', ['-o', name, '--noexecstack'], { input: `${text}\n` });
  return name;
}

function rewrite(input, ...flags) {
  tool(MIRFENCE, ['rewrite', '--strict', ...flags, input, '-o', `hard-${input}`]);
  return `hard-${input}`;
}

function output(compiler, ...args) {
  tool(compiler, [...args, '-o', 'program']);
  return tool('./program');
}

/** By another reader than ours, and without what the fences move. */
const symbolsOf = (object) =>
  Array.from(
    tool('readelf', ['-sW', object])
      .replaceAll('<OS specific>: 10', 'IFUNC  ')
      .matchAll(/^ *\d+: \w+ +\w+ (?!SECTION)(\w+ +\w+ +\w+) +(UND|ABS|COM)?\d* (.+)/gm),
  )
    .map((match) => match.slice(1).join(' '))
    .filter((line) => !line.includes('_GLOBAL_OFFSET_TABLE_'))
    .sort();

describe.each([
  ['g++', '-O2 -g -fPIC -fcf-protection'],
  ['g++', '-O0 -gdwarf-4 -gz -fno-pie'],
  ['g++', '-O3 -ffunction-sections -fdata-sections -fPIC -fno-plt'],
  ['clang++-22', '-O2 -fPIC -mcmodel=large'],
  ['clang++-22', '-O2 -g -fPIC -ffunction-sections -fno-unique-section-names -fpatchable-function-entry=4,2'],
  ['clang++-14', '-O0 -gdwarf-4 -fno-pie'],
])('%s %s', (compiler, flags) => {
  test('gives the same program, closed, and a second run changes nothing', () => {
    tool(compiler, ['-std=c++17', ...flags.split(' '), '-c', FEATURES, '-o', 'features.o']);
    const hardened = rewrite('features.o');
    const [before, after] = ['features.o', hardened].map((object) => output('g++', '-no-pie', object));
    expect(before).toMatch(/18 12 4 37\n[02] 6 0\ndepth \d gone gone caught 3 8/);
    expect(after).toBe(before);
    expect([mirfence(['audit', 'features.o']).status, mirfence(['audit', hardened]).status]).toEqual([1, 0]);
    expect(symbolsOf(hardened)).toEqual(symbolsOf('features.o'));
    expect(read(rewrite(hardened), 'hex')).toBe(read(hardened, 'hex'));
  });
});

test.each(['gcc -gdwarf-5', 'gcc -gdwarf-3', 'clang-22 -gdwarf-5', 'clang-22 -gdwarf-4'])(
  '%s keeps its lines',
  (command) => {
    const [compiler, flag] = command.split(' ');
    write(
      'a "b".c',
      'void use(int);\nvoid f(int ***p) {\n  use(***p);\n\n  use(**p[1]);\n  use(1);\n  __builtin_trap();\n}\n',
    );
    tool(compiler, ['-O2', flag, '-c', 'a "b".c', '-o', 'lines.o']);
    expect(mirfence(['rewrite', 'lines.o', '-o', 'hard-lines.o']).stderr).toMatch(
      /lines.o: warning: .*apart from the line tables/,
    );
    const linesOfCalls = (object) => {
      const calls = Array.from(tool('objdump', ['-d', object]).matchAll(/^ *(\w+):.*call/gm), ([, address]) => address);
      return tool('addr2line', ['-e', object, ...calls]);
    };
    expect(linesOfCalls('hard-lines.o')).toBe([3, 5, 6].map((line) => `${scratch.path('a "b".c')}:${line}\n`).join(''));
    expect(linesOfCalls('lines.o')).toBe(linesOfCalls('hard-lines.o'));
  },
);

const DRIVER = `#include <stdio.h>
long f(long **, long);
int main(void) { long value = 5, *cell = &value; for (long i = 0; i < 3; i++) printf("%ld ", f(&cell, i)); }`;
const TABLE = '.pushsection .rodata; .balign 4';
const SWITCH = (table) => `lea ${table}(%rip),%rdx; movslq (%rdx,%rsi,4),%rax; add %rdx,%rax; jmp *%rax`;

test.each([
  [
    'aligned data among the code',
    `${CHASE}; movdqa 1f(%rip),%xmm0; lea 2f(%rip),%rdx; add -24(%rdx,%rsi,8),%rax; ret; .balign 16; 1: .quad 1,2,3; 2:`,
    '6 7 8 ',
  ],
  [
    'a jump past a lock prefix',
    'mov (%rdi),%rdx; test %esi,%esi; jz 1f; lock; 1: incq (%rdx); mov (%rdx),%rax; ret',
    '6 7 8 ',
  ],
  [
    'a long jump that could be short, and a loop that goes out of reach',
    `lea 1(%rsi),%rcx; xor %edx,%edx; {disp32} jmp 1f; 1: .rept 13; ${CHASE}; add %rax,%rdx; .endr; loop 1b; mov %rdx,%rax; ret`,
    '65 130 195 ',
  ],
  [
    'slots of a fixed size',
    `xor %eax,%eax; imul $6,%esi; lea 1f(%rip),%rdx; add %rsi,%rdx; jmp *%rdx; 1: .rept 3; mov (%rdi),%rcx; add (%rcx),%rax; .endr; ret`,
    '15 10 5 ',
  ],
  [
    'offsets that count from their own table',
    `lea 4f(%rip),%rdx; movzwl (%rdx,%rsi,2),%eax; lea 1f-4f(%rdx,%rax),%rdx; jmp *%rdx; 1: ${CHASE}; ret; 2: ${CHASE}; inc %rax; ret; 4: .short 0, 2b-1b, 0`,
    '5 6 5 ',
  ],
  [
    'a table of distances among the code',
    `${SWITCH('4f')}; 1: ${CHASE}; ret; 2: ${CHASE}; inc %rax; ret; 4: .long 1b-4b, 2b-4b, 1b-4b`,
    '5 6 5 ',
  ],
  [
    'differences of labels in data',
    `lea 4f(%rip),%rdx; movslq (%rdx,%rsi,4),%rax; lea 1f(%rip),%rdx; add %rdx,%rax; jmp *%rax; 1: ${CHASE}; ret; 2: ${CHASE}; inc %rax; ret; ${TABLE}; 4: .long 0, 2b-1b, 0; .popsection`,
    '5 6 5 ',
  ],
  [
    'data after a call that does not return',
    `${CHASE}; add t(%rip),%eax; js 1f; ret; 1: call abort@PLT; .type t,@object; t: .long 1,2,3; .size t,4; .balign 16`,
    '6 6 6 ',
  ],
  [
    'two tables side by side',
    `test %esi,%esi; jz 5f; ${SWITCH('4f')}; 5: ${SWITCH('3f')}; 1: ${CHASE}; ret; 2: ${CHASE}; 6: add $2,%eax; ret; 7: ${CHASE}; jmp 6b; ${TABLE}; 3: .long 1b-3b, 1b-3b; 4: .long 1b-4b, 2b-4b, 7b-4b; .popsection`,
    '5 7 7 ',
  ],
  [
    'a table with a negative index',
    `sub $2,%rsi; ${SWITCH('4f')}; 1: ${CHASE}; ret; 2: ${CHASE}; inc %rax; ret; 3: ${CHASE}; neg %rax; ret; ${TABLE}; .long 1b-4f, 2b-4f; 4: .long 3b-4b; .popsection`,
    '5 6 -5 ',
  ],
  [
    'entries that count from themselves',
    `${CHASE}; lea 4f(%rip),%rdx; 1: add $4,%rdx; movslq (%rdx),%rcx; add %rdx,%rcx; mov (%rdi),%rsi; add (%rsi),%rax; 2: inc %rsi; lea 2b(%rip),%rdx; cmp %rdx,%rcx; cmovne %rdx,%rax; ret; .pushsection sites,"a"; 4: .long 1b-., 2b-.; .popsection`,
    '10 10 10 ',
  ],
  [
    'functions in a section of their own table',
    `lea calls(%rip),%rax; jmp *(%rax); .type g,@function; g: ${CHASE}; ret; .pushsection calls_,"aw"; .type calls,@object; calls: .quad g; .size calls,8; .popsection`,
    '5 5 5 ',
  ],
])('%s', (_, body, expected) => {
  const object = assemble(fn('f', body));
  const programs = [object, rewrite(object)].map((each) => output('gcc', write('driver.c', DRIVER), each));
  expect(programs).toEqual([expected, expected]);
});

test("NASM's objects are rewritten, and its text is pointed there", () => {
  write(
    'code.asm',
    'section .note.GNU-stack\nsection .text\nglobal f, stamp\nf: mov rax, [rdi]\n mov rax, [rax]\n add rax, rsi\n ret\nstamp: dw 0x34\n db 3, 0\n',
  );
  expect(mirfence(['asm', 'code.asm'])).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/NASM.*mirfence rewrite/),
  });
  tool('nasm', ['-f', 'elf64', '-g', '-F', 'dwarf', 'code.asm']);
  expect(mirfence(['rewrite', '--strict', 'code.o', '-o', 'nasm.o'])).toMatchObject({
    status: 0,
    stderr: expect.stringMatching('code-assumed'),
  });
  expect(output('gcc', write('driver.c', DRIVER), 'nasm.o')).toBe('5 6 7 ');
  expect(mirfence(['audit', 'nasm.o']).status).toBe(0);
});

test('names are never read as assembly', () => {
  const names = ['"a;.error"', '"1st"', '"f@@V1"', '"\\\\#\xe9"'];
  const text = `${names.map((name) => fn(name, `${CHASE}; ret`)).join('')}.section "x;\\"y","ax"; twin: jmp "1st"; .comm common,8,8; .set big,0xfedcba9876543211`;
  assemble(text, 'one.o');
  tool('ld', ['-r', 'one.o', assemble(`.type twin,@function; twin: ${CHASE}; ret`), '-o', 'names.o']);
  const hardened = rewrite('names.o');
  expect(symbolsOf(hardened)).toEqual(symbolsOf('names.o'));
  expect(tool('nm', [hardened])).toMatch('fedcba9876543211 a big');
});

test('an archive keeps its order, its index and its closed members', () => {
  assemble(fn('f', `${CHASE}; ret`), 'z an object with a long name.o');
  assemble('.data; .globl table; table: .quad 1', 'data.o');
  const members = [
    'z an object with a long name.o',
    'data.o',
    write('notes.txt', 'odd'),
    assemble(fn('g', 'ret'), 'data .o'),
  ];
  for (const [name, modifiers] of [
    ['plain.a', 'qcs'],
    ['thin.a', 'qcsT'],
  ]) {
    tool('ar', [modifiers, name, ...members]);
    const hardened = rewrite(name);
    expect(tool('ar', ['t', hardened])).toBe(`${members.join('\n')}\n`);
    expect(tool('ar', ['p', hardened, 'data.o'], { encoding: 'hex' })).toBe(read('data.o', 'hex'));
    const indexOf = (archive) => /Archive index:[^]*?\n\n/.exec(tool('nm', ['-s', archive]))[0];
    expect(indexOf(hardened)).toBe(indexOf('plain.a'));
    expect(output('gcc', write('driver.c', DRIVER), hardened)).toBe('5 5 5 ');
    expect(read(rewrite(hardened), 'hex')).toBe(read(hardened, 'hex'));
  }
});

test('one run lists every refusal with its member, function and cause, and writes nothing', () => {
  const cases = [
    [`${CHASE}; .byte 0xd5,0x10,0x89,0xc0; ret`, 'do not decode'],
    [`lea 1f(%rip),%rax; movzbl (%rax,%rdi),%eax; call errx; .balign 16; 1: .byte 4,8,0xc3`, 'may be data'],
    [`1: lea 1b(%rip),%rax; movzbl 2f-1b(%rax,%rdi),%eax; ret; .type t,@object; t: 2: .quad 6`, 'outside that data'],
    [
      `lea t(%rip),%rax; add u-t(%rax),%rdi; jmp 1f; .type t,@object; t: .quad 6; .size t,8; 1: ${CHASE}; ret; .type u,@object; u: .quad 6`,
      'outside that data',
    ],
    [`${CHASE}; jmp elsewhere+4`, "a distance from 'elsewhere'"],
    [`${CHASE}; lea 1f+1(%rip),%rax; 1: mov $7,%ecx; ret`, 'middle of an instruction'],
    [
      `lea 1f-5(%rip),%rdx; mov %rdx,(%rsi); ${CHASE}; nop; ret; 1: .type t,@object; t: .quad 0x0606060606`,
      'reckoned from data',
    ],
    [`${CHASE}; jz 1f+1; 1: mov $0xc3c3c3c3,%eax; ret`, 'overlap'],
    [
      `lea 1f(%rip),%rax; add 2f(%rip),%rax; mov %rax,(%rsi); jmp *(%rsi); 1: ${CHASE}; ret; .pushsection .data; 2: .quad 3; .popsection`,
      'computed',
    ],
  ];
  const members = cases.map(([body], index) => assemble(fn(`f${index}`, body), `member${index}.o`));
  assemble(fn('f', `${SWITCH('2f')}; 1: ${CHASE}; ret; ${TABLE}; 2: .long 1b-2b, 1b+1-2b; .popsection`), 'table.o');
  tool('ar', ['qc', 'refused.a', ...members, 'table.o']);
  const { status, stderr } = mirfence(['rewrite', 'refused.a', '-o', 'never.a']);
  expect([status, existsSync(scratch.path('never.a'))]).toEqual([2, false]);
  for (const [index, [, cause]] of cases.entries())
    expect(stderr).toMatch(
      new RegExp(`^refused.a\\(member${index}.o\\): error: .*function 'f${index}'.*${cause}`, 'm'),
    );
  expect(stderr).toMatch(/\(table.o\): error: .*no single table explains/);
});

test('linked files, bitcode and overwriting the input are refused', () => {
  output('gcc', write('driver.c', DRIVER), assemble(fn('f', `${CHASE}; ret`)));
  tool('clang-22', ['-flto', '-c', 'driver.c']);
  const cases = [
    ['program', 'x', 'it is linked'],
    ['driver.o', 'x', 'bitcode'],
    ['code.o', 'code.o', 'overwrite'],
  ];
  for (const [input, path, cause] of cases)
    expect(mirfence(['rewrite', input, '-o', path])).toMatchObject({ status: 2, stderr: expect.stringMatching(cause) });
});

test('code that was left stays so', () => {
  const partly = rewrite(
    assemble(fn('f', `${CHASE}; ret`) + fn('g', `${CHASE}; ret`)),
    '--leave',
    'f',
    '--level',
    'cf',
  );
  const first = rewrite(partly);
  expect(mirfence(['audit', first, '-f', 'g']).status).toBe(0);
  expect(tool('objdump', ['--disassemble=f', first])).not.toMatch('lfence');
  expect(read(rewrite(first), 'hex')).toBe(read(first, 'hex'));
});

test.each([
  ['$1', '$2', 'contents'],
  ['data+8', 'data+4', 'relocation'],
  ['.hidden', '.protected', "symbol 'f'"],
  ['offset 16', 'offset 24', 'unwind record'],
  ['.loc 1 7', '.loc 1 8', 'source line'],
  ['.balign 8', '.balign 4', 'header'],
])('the proof of a lift tells %s from %s', (part, other, subject) => {
  const text = `.file 1 "a.c"; .hidden f; ${fn('f', '.cfi_startproc; .loc 1 7\n push $1; .cfi_def_cfa_offset 16; push data+8; ud2; .cfi_endproc')} .data; .balign 8; .quad 0`;
  const [image, same, changed] = [text, text, text.replace(part, () => other)].map(
    (each) => new Image(readElf(read(assemble(each), null))),
  );
  expect(differences(image, same, true)).toEqual([]);
  expect(differences(image, changed, true)).toEqual([expect.stringMatching(subject)]);
});

test.each(['.eh_frame', '.text'])('%s with the type of a relocation table is refused', (name) => {
  const other = '.section .text.g,"ax"; ret';
  const bytes = read(assemble(fn('f', `.cfi_startproc; ${CHASE}; ret; .cfi_endproc`) + other), null);
  const section = readElf(bytes).sections.find((each) => each.name === name);
  bytes.writeUInt32LE(SectionType.rel, section.headerOffset + 4);
  expect(mirfence(['rewrite', write('mistyped.o', bytes), '-o', 'never.o'])).toMatchObject({
    status: 2,
    stderr: `mistyped.o: error: '${name}' holds code or unwind records, but its name or type says otherwise\n`,
  });
});

test.each([0x80n, 2n ** 60n])('a relocation at %d, past its section, is an error', (offset) => {
  const bytes = read(assemble(`${fn('f', '.reloc .,R_X86_64_TPOFF32,f; ret; .long 0')} .data; .zero 64`), null);
  const table = readElf(bytes).sections.find(({ name }) => name === '.rela.text');
  table.bytes.writeBigUInt64LE(offset);
  write('stray.o', bytes);
  for (const command of [['audit'], ['rewrite', '-o', 'never.o']])
    expect(mirfence([...command, 'stray.o'])).toMatchObject({
      status: 2,
      stderr: "stray.o: error: a relocation of '.text' lies outside that section\n",
    });
});

test('damaged files give a result or a clear error', async () => {
  const outcomes = await fuzzAudit(1, 150, scratch.folder, rewriteInProcess);
  expect(outcomes).toEqual({ audited: expect.any(Number), refused: expect.any(Number) });
});
