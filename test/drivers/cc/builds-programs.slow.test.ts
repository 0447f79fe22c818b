// mirfence cc builds programs that run right, on its own and under make and CMake.
import { mkdirSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { clangTools, writeChaseProgram } from '../../helpers/clang.js';
import { casePath, LLVM_VERSIONS, MIRFENCE, repo, scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool, write, path } = scratch;
const { auditStatus, cc } = clangTools(scratch);

writeChaseProgram(scratch);

test.each(LLVM_VERSIONS)('clang %d compiles and links C++ with exceptions, and C with asm goto', (version) => {
  tool(MIRFENCE, ['c++', '--cc', `clang-${version}`, '-O2', '-g', casePath('exceptions.cpp'), '-o', 'program']);
  expect(tool('./program')).toBe('unwound 2\ncaught 7\n');
  expect(auditStatus('program', '-f', 'main', '-f', '_Z4fail*')).toBe(0);
  tool(MIRFENCE, ['cc', '-O2', casePath('asm-goto.c'), casePath('asm-goto-main.c'), '-o', 'program'], {
    env: { MIRFENCE_CC: `clang-${version}` },
  });
  expect(tool('./program')).toBe('0 30 5\n');
});

test('a profile-guided build prints the same', () => {
  cc('-O2', '-fprofile-instr-generate=run.profraw', casePath('features.c'), '-o', 'program');
  const expected = tool('./program');
  tool('llvm-profdata-22', ['merge', 'run.profraw', '-o', 'run.profdata']);
  cc('-O2', '-fprofile-instr-use=run.profdata', '-c', casePath('features.c'));
  cc('features.o', '-o', 'program');
  expect([tool('./program'), auditStatus('features.o')]).toEqual([expected, 0]);
});

describe('a parallel build through the wrappers runs right and audits clean', () => {
  const env = { CC: repo('dist/mirfence-cc.cjs'), CXX: repo('dist/mirfence-cxx.cjs'), MIRFENCE_CC: 'clang-22' };

  test('with make', () => {
    write('Makefile', 'CFLAGS = -O2 -g -MD\nmade: chase.o main.o\n\t$(CC) $^ -o $@\n');
    tool('make', ['-B', '-j2'], { env });
    expect([tool('./made'), auditStatus('chase.o', 'main.o')]).toEqual(['7\n', 0]);
  });

  test('with CMake', () => {
    write(
      'throws.cpp',
      '#include <cstdio>\nextern "C" int chase(int **);\nint main() { int x = 7, *p = &x; try { throw chase(&p); } catch (int n) { std::printf("%d\\n", n); } }\n',
    );
    write(
      'CMakeLists.txt',
      'cmake_minimum_required(VERSION 3.20)\nproject(demo C CXX)\nadd_library(chase STATIC chase.c)\nadd_executable(demo throws.cpp)\ntarget_link_libraries(demo chase)\n',
    );
    mkdirSync(path('build'));
    expect(tool('cmake', ['-B', 'build', '-DCMAKE_BUILD_TYPE=RelWithDebInfo'], { env })).toMatch(
      'CXX compiler identification is Clang 22',
    );
    tool('cmake', ['--build', 'build', '-j2'], { env });
    expect([tool('build/demo'), auditStatus('build/libchase.a'), auditStatus('build/demo', '-f', 'main')]).toEqual([
      '7\n',
      0,
      0,
    ]);
  });
});
