// Compiles C through mirfence cc and through mirfence llc.
import { expect } from '@jest/globals';
import { casePath, MIRFENCE, words } from './run.js';

export const STRICT_CLANG = ['cc', '--cc', 'clang-22', '--strict', '-O2'];
export const SLH = '-mllvm -x86-speculative-load-hardening';

/** A function with one gadget, which link-time optimisation cannot inline away. */
export const CHASE_SOURCE = '__attribute__((noinline)) int chase(int **pointer) { return **pointer; }\n';

/** A name that ends in _.c is of a file that a test writes, and any other is of a file in cases/. */
const source = (name) => (name.endsWith('_.c') ? name : casePath(name));

export function compileTools({ tool, mirfence }) {
  /** Compiles to case.o, and may fail. */
  const throughCc = (compiler, name, flags) =>
    mirfence(['cc', '--cc', compiler, '--strict', '-O2', ...words(flags), '-c', source(name), '-o', 'case.o']);

  /** Compiles to IR with clang and from that to case.o, which may fail. */
  function throughLlc(name, flags, llcFlags = '', version = 22) {
    tool(`clang-${version}`, ['-O2', '-w', ...words(flags), '-S', '-emit-llvm', source(name), '-o', 'case.ll']);
    const llc = ['llc', '--strict', '-relocation-model=pic', '-filetype=obj'];
    return mirfence([...llc, ...words(llcFlags), 'case.ll', '-o', 'case.o']);
  }

  /** The compile must have succeeded, with no warning but the one given, and case.o must audit clean. */
  function expectClosed(result, warning = '^$') {
    expect(result).toMatchObject({ status: 0, stderr: expect.stringMatching(warning) });
    expect(mirfence(['audit', 'case.o']).status).toBe(0);
  }

  const disassembly = (object = 'case.o') => tool('objdump', ['-dr', '--no-show-raw-insn', object]);

  /** Must succeed. `line` is split into words, and each of `more` is one argument. */
  const strictCc = (compiler, line, ...more) =>
    tool(MIRFENCE, ['cc', '--cc', compiler, '--strict', '-O2', ...words(line), ...more]);

  /** Compiles a file in cases/ to IR, without hardening. */
  function emitCase(name, version = 22, flags = ['-mlvi-cfi']) {
    tool(`clang-${version}`, ['-O2', '-fPIC', ...flags, '-S', '-emit-llvm', casePath(name), '-o', 'case.ll']);
    return 'case.ll';
  }

  return { throughCc, throughLlc, expectClosed, disassembly, strictCc, emitCase };
}
