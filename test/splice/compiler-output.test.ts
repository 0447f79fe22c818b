// What compilers emit, through `mirfence llc`.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { fencesAdded } from '../../scripts/lib/assembly.mjs';
import { fuzzCsmith, fuzzStress } from '../../scripts/lib/fuzz.mjs';
import { casePath, LLVM_VERSIONS, MIRFENCE, scratchFolder } from '../helpers/run.js';

const { tool, mirfence, read, write, writeProgram, folder } = scratchFolder();

function emit(version, source, flags) {
  tool(`clang-${version}`, [...flags, '-S', '-emit-llvm', source, '-o', 'module.ll']);
  return 'module.ll';
}

const hardenToObject = (args) => tool(MIRFENCE, ['llc', '--verify-splice', '-filetype=obj', ...args, '-o', 'module.o']);

function linkAndRun(args) {
  tool('clang++-22', [...args, '-o', 'program']);
  return tool('./program');
}

describe.each(LLVM_VERSIONS)('LLVM %d', (version) => {
  test.each([
    ['exceptions.cpp', [], 'unwound 2\ncaught 7\n'],
    ['asm-goto.c', ['-x', 'c', casePath('asm-goto-main.c')], '0 30 5\n'],
    ['assembly.c', [], '7 8 3\n'],
  ])('%s runs right, with and without -g', (name, others, expected) => {
    for (const debug of [[], ['-g']]) {
      hardenToObject(['-relocation-model=pic', emit(version, casePath(name), ['-O2', '-fPIC', ...debug])]);
      expect(linkAndRun(['module.o', ...others])).toBe(expected);
    }
  });

  test.each([[[]], [['-g']]])('harden works in a pipe between two llc calls, with %j', (debug) => {
    const llc = (args, input) => tool(`llc-${version}`, ['-relocation-model=pic', ...args, '-o', '-'], { input });
    const ir = read(emit(version, casePath('features.c'), ['-O2', '-fPIC', ...debug]));
    const expected = linkAndRun([write('direct.s', llc([], ir))]);
    for (const [stop, start] of [
      [['-mattr=+lvi-cfi', '-stop-after=x86-lvi-ret'], 'x86-lvi-ret'],
      [['-stop-before=x86-lvi-load'], 'x86-lvi-load'],
    ]) {
      const assembly = llc(
        ['-x', 'mir', `-start-after=${start}`],
        tool(MIRFENCE, ['harden'], { input: llc(stop, ir) }),
      );
      expect(assembly).toMatch('lfence');
      expect(linkAndRun([write('piped.s', assembly)])).toBe(expected);
    }
  });

  test.each(['-O0', '-O2'])('the decoder finds nothing open in intrinsics.c at %s', (level) => {
    hardenToObject([level, '--strict', emit(version, casePath('intrinsics.c'), [level])]);
    expect(mirfence(['audit', 'module.o'])).toMatchObject({
      status: 0,
      stdout: expect.stringMatching('0 open gadgets'),
    });
  });

  test('an address still maps to its source line, and variables keep their locations', () => {
    hardenToObject([
      emit(
        version,
        write(
          'walk.c',
          'long walk(long ***table) {\n  long **row = *table;\n  long *cell = *row;\n  return *cell;\n}\n',
        ),
        ['-O2', '-g'],
      ),
    ]);
    expect(tool('llvm-dwarfdump-22', ['--verify', 'module.o'])).toMatch('No errors');
    const loads = [...tool('objdump', ['-d', 'module.o']).matchAll(/lfence *\n +(\w+):.*mov +\(/g)].map(
      ([, address]) => `0x${address}`,
    );
    expect(tool('addr2line', ['-s', '-e', 'module.o', ...loads])).toBe('walk.c:2\nwalk.c:3\nwalk.c:4\n');
    const [, start, end] = /\[(0x\w+), (0x\w+)\): DW_OP_reg0 RAX/.exec(
      tool('llvm-dwarfdump-22', ['--name=row', 'module.o']),
    );
    expect([Number(start), Number(end)]).toEqual([Number(loads[1]) - 3, Number(loads[2]) - 3]);
  });

  test('the llc is chosen to match the IR, as text or bitcode', () => {
    tool(`clang-${version}`, ['-c', '-emit-llvm', casePath('rep-movs.c'), '-o', 'module.bc']);
    for (const input of [emit(version, casePath('rep-movs.c'), []), 'module.bc']) {
      expect(mirfence(['llc', '-v', input, '-o', '/dev/null'])).toMatchObject({
        status: 0,
        stderr: expect.stringMatching(`^ llc-${version} .*-stop-after`),
      });
    }
  });
});

describe('features.c', () => {
  const build = (version, front, back) => {
    const args = [...back, emit(version, casePath('features.c'), front)];
    tool(MIRFENCE, ['llc', '--verify-splice', ...args, '-o', 'hardened.s']);
    tool(`llc-${version}`, ['-mattr=+lvi-cfi', ...args, '-o', 'direct.s']);
    expect(fencesAdded(read('direct.s'), read('hardened.s'))).toBeGreaterThan(0);
    tool(`clang-${version}`, ['-c', 'hardened.s', 'direct.s']);
    tool(MIRFENCE, ['audit', 'hardened.o']);
  };

  test.each([
    [14, '-O0 -fPIC', '-O0 -relocation-model=pic'],
    [14, '-O2 -fno-pic -fstack-protector-all', '-relocation-model=static'],
    [16, '-O1 -fPIC', '-O1 -relocation-model=pic'],
    [16, '-Os -fPIC', '-relocation-model=pic -function-sections'],
    [19, '-O3 -fPIC -mavx2', '-O3 -relocation-model=pic'],
    [19, '-O2 -fPIC -mcmodel=large', '-relocation-model=pic -code-model=large'],
    [22, '-O0 -fPIC -fstack-protector-all', '-O0 -relocation-model=pic'],
    [
      22,
      '-O2 -fno-pic -fstack-clash-protection -fpatchable-function-entry=3',
      '-relocation-model=static -function-sections',
    ],
  ])('with LLVM %d and %s is the direct compile plus fences, and prints the same', (version, front, back) => {
    build(version, front.split(' '), back.split(' '));
    expect(linkAndRun(['-no-pie', 'hardened.o'])).toBe(linkAndRun(['-no-pie', 'direct.o']));
  });

  // Not run: the processor may lack AVX-512.
  test.each([14, 22])('with LLVM %d and AVX-512 has its gathers and scatters fenced', (version) => {
    build(version, ['-O3', '-fPIC', '-march=skylake-avx512'], ['-relocation-model=pic']);
    expect(read('hardened.s')).toMatch(/vp?gather[^]*vp?scatter|vp?scatter[^]*vp?gather/);
  });
});

test.each([['-O'], ['-g']])('a Rust program built with %s catches its panic', (flag) => {
  tool('rustc', [flag, '--emit=llvm-ir', casePath('panic.rs'), '-o', 'panic.ll']);
  hardenToObject(['-relocation-model=pic', 'panic.ll']);
  const libraries = tool('rustc', ['--print', 'target-libdir']).trim();
  const std = readdirSync(libraries).find((name) => /^libstd-.*\.so$/.test(name));
  expect(linkAndRun(['module.o', join(libraries, std), `-Wl,-rpath,${libraries}`])).toBe('dropped 2\ncaught index\n');
});

describe('an llc whose resumed compile differs from its direct one', () => {
  const faultyLlc = () => {
    writeProgram(
      'faulty-llc',
      `#!/usr/bin/env node
      const args = process.argv.slice(2), mir = args.find((argument) => argument.endsWith('hardened.mir')), fs = require('node:fs');
      if (mir) fs.writeFileSync(mir, fs.readFileSync(mir, 'utf8').replace('MOV32ri 64', 'MOV32ri 63'));
      require('node:child_process').execFileSync('llc-22', args, { stdio: 'inherit' });`,
    );
    return ['llc', '--llc', './faulty-llc', '-o', 'mismatch.s'];
  };

  test.each([
    ['is found by --verify-splice', [], ['--verify-splice'], 1],
    ['stops the graft', ['-g'], [], 2],
  ])('%s, which names the function', (_, front, flags, status) => {
    const result = mirfence([...faultyLlc(), ...flags, emit(22, casePath('rep-movs.c'), ['-O2', ...front])]);
    expect(result).toMatchObject({
      status,
      stderr: expect.stringMatching("in function 'forward': 'movl \\$64, %ecx' became 'movl \\$63, %ecx'"),
    });
    expect(readdirSync(folder)).not.toContain('mismatch.s');
  });
});

test.each([1, 2, 3, 4])('generated programs of seed %d', (seed) => {
  expect([fuzzCsmith(seed, folder), fuzzStress(seed, folder)]).toEqual(['ok', 'ok']);
});
