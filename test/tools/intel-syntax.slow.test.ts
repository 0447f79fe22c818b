// In Intel's syntax, a symbol that has a register's name is never read as that register.
import { expect, test } from '@jest/globals';
import { compileTools, STRICT_CLANG } from '../helpers/compile.js';
import { MIRFENCE, scratchFolder } from '../helpers/run.js';

const scratch = scratchFolder();
const { tool, write } = scratch;
const { disassembly, expectClosed, throughCc, throughLlc } = compileTools(scratch);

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

test("a link in Intel's syntax keeps a symbol that has a register's name", () => {
  write('named.c', 'volatile long rsi = 42; int main(void) { return rsi != 42; }');
  tool(MIRFENCE, [
    ...STRICT_CLANG,
    '-flto',
    '-fuse-ld=lld',
    '-Wl,-mllvm,-x86-asm-syntax=intel',
    'named.c',
    '-o',
    'named',
  ]);
  expect(tool('objdump', ['-d', 'named'])).toMatch('<rsi>');
});
