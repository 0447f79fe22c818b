// The linker can still relax a TLS access sequence, and its result is fenced in either form.
import { expect, test } from '@jest/globals';
import { exported, NO_EXECUTABLE_STACK } from '../../helpers/run-assembly.js';
import { MIRFENCE, scratchFolder } from '../../helpers/run.js';

const { tool, mirfence, write } = scratchFolder();

test('the linker still relaxes TLS sequences, and their results are fenced', () => {
  const general = '.byte 0x66; leaq count@tlsgd(%rip),%rdi; .word 0x6666; rex64; call __tls_get_addr@plt';
  const local = 'leaq count@tlsld(%rip),%rdi; call __tls_get_addr@plt';
  const body = `push %rbx; mov (%rdi),%rbx\n${general}\nincl (%rax); mov (%rbx),%ebx\n${local}\nadd count@dtpoff(%rax),%ebx; mov %ebx,%eax; pop %rbx; ret`;
  write('tls.s', `${exported('f', body)}.section .tdata,"awT"\ncount: .long 1\n${NO_EXECUTABLE_STACK}`);
  write('main.c', '#include <stdio.h>\nint f(int **);\nint main(void) { int x = 40, *p = &x; printf("%d", f(&p)); }');
  tool(MIRFENCE, ['cc', '--cc', 'gcc', '--strict', 'tls.s', 'main.c', '-o', 'tls']);
  expect([tool('./tls'), mirfence(['audit', 'tls', '-f', 'f']).status]).toEqual(['42', 0]);
});

test.each(['gcc', 'clang-22'])('%s -fPIC -fno-plt finds thread-local data, in a program and a library', (compiler) => {
  const variables = '_Thread_local int shared = 30; static _Thread_local int near = 5, far = 4;';
  write('tls.c', `${variables} int next(void) { return ++shared + ++near + ++far; }`);
  write('main.c', 'int next(void); int main(void) { return next() != 42; }');
  tool(MIRFENCE, ['cc', '--cc', compiler, '--strict', '-O2', '-fPIC', '-fno-plt', '-c', 'tls.c']);
  expect(mirfence(['audit', 'tls.o']).status).toBe(0);
  tool('gcc', ['-shared', 'tls.o', '-o', 'tls.so']);
  for (const input of ['tls.o', './tls.so']) {
    tool('gcc', ['main.c', input, '-o', 'tls']);
    tool('./tls');
    if (input === 'tls.o') expect(mirfence(['audit', 'tls', '-f', 'next']).status).toBe(0);
  }
  expect(mirfence(['audit', 'tls.so', '--no-assumptions']).stdout).toMatch(/PLT stubs for .*__tls_get_addr/);
});

const OWN_RESOLVER = 'static char area[64]; void *__tls_get_addr(void *index) { return area; }';

test.each([
  ['gcc', '-mcmodel=large', ''],
  ['clang-22', '-mcmodel=large', ''],
  ['gcc', '-fplt', OWN_RESOLVER],
  ['clang-22', '-fplt', OWN_RESOLVER],
])('%s %s fences a TLS look-up that the linker makes a load, whatever it calls (%#)', (compiler, flag, resolver) => {
  const variables = '_Thread_local int shared = 30; static _Thread_local int one = 5, two = 4;';
  write('tls.c', `${variables} int next(void) { return ++shared + ++one + ++two; } ${resolver}`);
  write('main.c', 'int next(void); int main(void) { return next() != 42; }');
  tool(MIRFENCE, ['cc', '--cc', compiler, '--strict', '-O2', '-fPIC', flag, '-c', 'tls.c']);
  tool('gcc', ['main.c', 'tls.o', '-o', 'tls']);
  tool('./tls');
  expect(tool('objdump', ['--disassemble=next', 'tls'])).toMatch('%fs:0x0,%rax');
  expect(mirfence(['audit', 'tls', '-f', 'next']).status).toBe(0);
});
