// The recovered graph holds every edge and entry that can occur, so no guess hides a gadget from the audit.
import { describe, expect, test } from '@jest/globals';
import { readElf } from '../../../src/elf/elf.js';
import { Image } from '../../../src/elf/image.js';
import { decoderFor } from '../../../src/binary/decode/decoder.js';
import { machineFlow } from '../../../src/binary/lvi/flow.js';
import { recoverProgram } from '../../../src/binary/program.js';
import { NO_EFFECT } from '../../../src/x86/effect.js';
import { flowCase } from '../../helpers/assembly.js';
import { ARGUMENT, auditTools, CLEAN, gadgetsOf, LOAD, PASSED } from '../../helpers/machine-code.js';
import { MIRFENCE, scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence, read, write } = scratch;
const { assemble, auditFiles, inEveryForm } = auditTools(scratch);

/** The second case is also fallen into, so nothing but the table shows the path on which %rdi is unfenced. */
const CASES = '.La: xor %edi,%edi; .Lb: incb (%rdi); RETURN';
const RELATIVE = `lea .Lt(%rip),%rdx; movslq (%rdx,%rsi,4),%rax; add %rdx,%rax; lfence; ${LOAD}; jmp *%rax; ${CASES}`;
const absolute = (view = '.Lt') =>
  `lea ${view}(%rip),%rdx; mov (%rdx,%rsi,8),%rax; lfence; ${LOAD}; jmp *%rax; ${CASES}`;
const names = (address) => `FN g; lea ${address}(%rip),%rcx; RETURN`;
const distances = (entries) => `.section .rodata; .p2align 3; ${entries}`;
const pointers = (entries) => `.section .data.rel.ro,"aw"; .p2align 3; ${entries}`;

describe('a jump reaches every label of its table', () => {
  test.each([
    ['when a biased address cuts it', RELATIVE, names('.Lt+4'), distances('.Lt: .long .La-.Lt, .Lb-.Lt')],
    [
      'when its own function does that',
      `lea .Lt+4(%rip),%rcx; ${RELATIVE}`,
      '',
      distances('.Lt: .long .La-.Lt, .Lb-.Lt'),
    ],
    ['when a symbol cuts it', RELATIVE, '', distances('.Lt: .long .La-.Lt; middle: .long .Lb-.Lt')],
    ['past holes', RELATIVE, '', distances('.Lt: .long 0, .La-.Lt, 0, 0, .Lb-.Lt')],
    ['past a hole that is not zero', RELATIVE, '', distances('.Lt: .long .La-.Lt, -1, .Lb-.Lt')],
    ['by a negative index', RELATIVE, '', distances('.long .Lb-.Lt; .Lt: .long .La-.Lt')],
    [
      'when its address is spilled',
      RELATIVE.replace('movslq', 'mov %rdx,-8(%rsp); mov -8(%rsp),%rdx; lfence; movslq'),
      '',
      distances('.Lt: .long .La-.Lt, .Lb-.Lt'),
    ],
    ['of pointers, when a biased address cuts it', absolute(), names('.Lt+8'), pointers('.Lt: .quad .La, .Lb')],
    [
      'when the target is spilled',
      RELATIVE.replace('lfence', 'mov %rax,(%r8); mov (%r8),%rax; lfence'),
      '',
      distances('.Lt: .long .La-.Lt, .Lb-.Lt'),
    ],
    ['of pointers, past a null', absolute(), '', pointers('.Lt: .quad .La, 0, .Lb')],
    ['of pointers, by a biased index', absolute('.Lt-40'), '', pointers('.Lt: .quad .La, .Lb')],
  ])('%s', (_, body, others, table) =>
    inEveryForm(`FN f; ${body}; .size f,.-f; ${others}; ${table}`, (report) =>
      expect(gadgetsOf(report)).toEqual(PASSED),
    ),
  );

  test('beside a biased array', async () => {
    tool('as', [flowCase('biased-array.s'), '-o', 'biased.o']);
    tool('ld', ['-shared', 'biased.o', '-o', 'biased.so']);
    expect(gadgetsOf(await auditFiles('biased.so'))).toEqual(['mov (%rsi),%rcx -> mov (%rcx),%eax']);
  });

  test.each([
    ['distances from a label', `lea .La(%rip),%rdx; movsbq 1f(%rip),%rax; add %rdx,%rax`, '1: .byte .Lb-.La'],
    ['a pointer and a distance that it loads', 'mov (%rsi),%rax; add 8(%rsi),%rax', ''],
    ['a saved context', 'mov (%rsi),%rsp; mov 8(%rsi),%rax', ''],
  ])('a jump by %s is not analysed if it carries a load', async (_, target, data) => {
    const causesWith = async (middle) =>
      (await auditFiles(assemble(`FN f; ${target}; ${middle}; jmp *%rax; ${CASES}; ${distances(data)}`))).unanalysed;
    expect(await causesWith(`lfence; ${LOAD}`)).toMatchObject([{ cause: 'computed-branch' }]);
    expect(await causesWith(`${LOAD}; lfence; nop`)).toEqual([]);
  });

  test('a label between a fence and a return leaves the return unprotected', async () => {
    const text = `FN f; lea .Lt(%rip),%rdx; mov (%rdx,%rsi,8),%rax; lfence; jmp *%rax; .La: shlq $0,(%rsp); lfence; .Lb: ret`;
    expect((await auditFiles(assemble(`${text}; ${pointers('.Lt: .quad .La, .Lb')}`))).summary.unprotected).toBe(1);
  });
});

describe('an address-taken label is an entry', () => {
  const QUIET = `FN f; lea .Lt(%rip),%rdx; mov (%rdx,%rsi,8),%rax; lfence; jmp *%rax; ${CASES}; .size f,.-f`;
  const TABLE = pointers('.Lt: .quad .La, .Lb');

  test.each([
    [
      'of a function that takes it itself',
      'FN f; call g; RETURN; LOCAL g; lea g(%rip),%rax; incb (%rdi); RETURN',
      ARGUMENT,
    ],
    ['of an instruction that takes it itself', 'FN f; 1: lea 1b(%rip),%rax; incb (%rdi); RETURN', ARGUMENT],
    ['of the place after a call', 'FN f; lea 1f(%rip),%rbx; call g; 1: incb (%rdi); RETURN; FN g; RETURN', ARGUMENT],
    [
      'of a label beside an indirect jump',
      'FN f; lea 1f(%rip),%rax; mov %rax,(%rsi); jmp *%rdx; 1: incb (%rdi); RETURN',
      ARGUMENT,
    ],
    ['that a call pushes', 'FN f; call 1f; incb (%rdi); RETURN; 1: pop %r8; nop; nop; push %r8; RETURN', ARGUMENT],
    ['in a table that is returned', `${QUIET}; FN g; lea .Lt(%rip),%rax; RETURN; ${TABLE}`, ARGUMENT],
    ['in a table that data points to', `${QUIET}; ${TABLE}; .quad 0; .data; .quad .Lt`, ARGUMENT],
    [
      'in a section that is named like one of the loader',
      'FN f; call g; RETURN; LOCAL g; incb (%rdi); RETURN; .section .hash_ops,"aw"; .quad g',
      ARGUMENT,
    ],
    ['in a table that can be written', `${QUIET}; .data; .Lt: .quad .La, .Lb`, ARGUMENT],
    [
      'in a table that another function calls through, by a bias',
      `${QUIET}; FN g; lea .Lt-8(%rip),%rdx; mov (%rdx,%rsi,8),%rax; lfence; ${LOAD}; call *%rax; RETURN; ${TABLE}`,
      PASSED,
    ],
    [
      'in a table of distances to functions that a biased address cuts',
      `FN f; call g; call h; lea .Lt(%rip),%rax; lea .Lt+4(%rip),%rcx; RETURN; LOCAL g; RETURN; LOCAL h; incb (%rdi); RETURN
       ${distances('.Lt: .long g-.Lt, h-.Lt')}`,
      ARGUMENT,
    ],
    [
      'in a table of distances among the code',
      'FN f; call g; lea 1f(%rip),%rax; mov (%rax),%eax; RETURN; .size f,.-f; 1: .long g-1b; LOCAL g; incb (%rdi); RETURN',
      ARGUMENT,
    ],
  ])('%s', (_, text, expected) => inEveryForm(text, (report) => expect(gadgetsOf(report)).toEqual(expected)));

  test("unless it is in a table of its function's own", () =>
    inEveryForm(`${QUIET}; ${TABLE}`, ({ summary }) => expect(summary).toMatchObject(CLEAN)));

  test('a static function that takes its own address gets an entry fence, which audit misses if it goes', async () => {
    tool(MIRFENCE, ['cc', '--cc', 'gcc', '--strict', '-O2', '-fPIC', '-S', flowCase('own-address.c'), '-o', 'own.s']);
    const open = async (text) => {
      tool('gcc', ['-shared', '-nostdlib', write('edited.s', text), '-o', 'own.so']);
      return (await auditFiles('own.so')).functions.filter(({ openSinks }) => openSinks > 0).map(({ name }) => name);
    };
    expect([await open(read('own.s')), await open(read('own.s').replace(/(^step:[^]*?)\tlfence\n/m, '$1'))]).toEqual([
      [],
      ['step'],
    ]);
  });

  test('a reference belongs to the section that its relocation names', async () => {
    const text = (bias) =>
      `FN f; lea cells-${bias}(%rip),%rax; nop; incb (%rdi); .fill 200,1,0x90; RETURN; .data; cells: .quad 1`;
    const object = (bias) => assemble(text(bias), `cells${bias}.o`);
    const biases = Array.from({ length: 12 }, (_, index) => 304 + index);
    expect((await auditFiles(biases.map(object))).summary).toMatchObject(CLEAN);
  });

  test('the large code model takes no address in its prologue', async () => {
    write(
      'large.c',
      'extern int n; static int __attribute__((noinline)) g(int *p) { return *p + n; } int f(int *p, int *q) { return *p ? g(q) : n; }',
    );
    for (const compiler of ['gcc', 'clang-22']) {
      tool(MIRFENCE, [
        'cc',
        '--cc',
        compiler,
        '--strict',
        '-O2',
        '-fPIC',
        '-mcmodel=large',
        '-shared',
        '-nostdlib',
        'large.c',
        '-o',
        'large.so',
      ]);
      const { routines } = recoverProgram(new Image(readElf(read('large.so', null))), decoderFor({}));
      expect([...routines.values()].filter(({ entry, fn }) => entry !== fn.ranges[0].start)).toEqual([]);
      expect((await auditFiles('large.so')).summary).toMatchObject({ openGadgets: 0 });
    }
  });
});

test('a label in a side table is an entry if other files can read that', async () => {
  const text = `FN f; ${CASES}; .section hooks,"aw"; hook: .quad .Lb`;
  const found = [await auditFiles(assemble(text)), await auditFiles(assemble(`${text}; .globl hook`))];
  expect(found.map(gadgetsOf)).toEqual([[], ARGUMENT]);
});

test('a pointer of 32 bits in a record leads to its function', async () => {
  const text = `FN f; call g; ${LOAD}; call *%rsi; RETURN; LOCAL g; incb (%rdi); RETURN; .section .rodata; .long 1, g, 2`;
  tool('ld', ['-e', 'f', assemble(text), '-o', 'program']);
  expect(gadgetsOf(await auditFiles('program'))).toEqual(PASSED);
});

test.each([
  ['a marker after a call', `call g; .type site,@object; site: ${LOAD}; incb (%rdi)`],
  ['int3, where a jump leads too', `je 1f; ${LOAD}; int3; 1: incb (%rdi)`],
])('control goes on past %s', (_, body) =>
  inEveryForm(`FN f; ${body}; RETURN; .size f,.-f; FN g; RETURN`, (report) =>
    expect(gadgetsOf(report)).toEqual(PASSED),
  ),
);

describe('--trust-arguments follows a call', () => {
  const USE = '.globl use; LOCAL use; incb (%rdi); RETURN';
  const open = async (files) => gadgetsOf(await auditFiles(files, { trustArguments: true }));

  test('through a register', async () => {
    tool('as', [flowCase('call-through-pointer.s'), '-o', 'pointer.o']);
    tool('ld', ['-shared', 'pointer.o', '-o', 'pointer.so']);
    expect(await open('pointer.so')).toEqual(['mov (%rdi),%rdi -> mov (%rdi),%rax']);
  });

  test.each([
    ['through the GOT', `mov use@GOTPCREL(%rip),%rax; lfence; ${LOAD}; call *%rax; RETURN`],
    ['through the PLT', `${LOAD}; call use@PLT; RETURN`],
    ['through any pointer', `${LOAD}; call *%rsi; RETURN`],
    ['that is a jump', `${LOAD}; jmp *%rsi`],
  ])('%s', async (_, body) => {
    const objects = [assemble(`FN f; ${body}`, 'caller.o'), assemble(USE, 'callee.o')];
    tool('ld', ['-shared', ...objects, '-o', 'both.so']);
    expect([await open(assemble(`FN f; ${body}; ${USE}`)), await open('both.so')]).toEqual([PASSED, PASSED]);
    expect([(await open(objects)).length, await open('caller.o')]).toEqual([1, []]);
  });

  test('through an ifunc', async () => {
    const resolver =
      '.globl pick; .type pick,@gnu_indirect_function; pick: lea .Luse(%rip),%rax; RETURN; .set .Luse,use';
    tool('ld', ['-shared', assemble(`FN f; ${LOAD}; call pick@PLT; RETURN; ${resolver}; ${USE}`), '-o', 'ifunc.so']);
    expect([await open('code.o'), await open('ifunc.so')]).toEqual([PASSED, PASSED]);
  });

  test('only to where it is seen to go', async () => {
    expect(await open(assemble(`FN f; lea g(%rip),%rax; ${LOAD}; call *%rax; RETURN; FN g; RETURN; ${USE}`))).toEqual(
      [],
    );
  });
});

test('the edges of many jumps through one table are linear in number', () => {
  tool(MIRFENCE, ['cc', '--cc', 'gcc', '--strict', '-O2', '-c', flowCase('interpreter.c'), '-o', 'interpreter.o']);
  expect(mirfence(['audit', 'interpreter.o']).status).toBe(0);
  const program = recoverProgram(new Image(readElf(read('interpreter.o', null))), decoderFor({}));
  const routines = [...program.routines.values()];
  const semantics = {
    arguments: NO_EFFECT,
    effectsOf: () => NO_EFFECT,
    exitEffect: () => NO_EFFECT,
    fallsThrough: () => true,
  };
  const edges = routines.flatMap((each) =>
    machineFlow(program, each, semantics).blocks.flatMap(({ successors }) => successors),
  );
  expect(
    routines.flatMap(({ code }) => code).filter(({ form }) => form.control === 'indirect-jump').length,
  ).toBeGreaterThan(400);
  expect(edges.length).toBeLessThan(5 * 400);
});
