// A section that is loaded belongs to the program, whatever its name.
import { expect, test } from '@jest/globals';
import { CHASE, fn, rewriteTools } from '../helpers/rewrite.js';
import { casePath, MIRFENCE, scratchFolder } from '../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence, write } = scratch;
const { assemble, rewrite, linkAndRun } = rewriteTools(scratch);

test.each(['.debug_commands', '.zdebug_table', '.llvm_bb_addr_maps', '.BTF_ids', '.gdb_index_of', '.mirfence'])(
  'a loaded section named %s is kept',
  (name) => {
    const source = casePath('prebuilt/loaded-section-named-debug.c');
    tool('gcc', ['-O2', '-g', `-DSECTION="${name}"`, '-c', source, '-o', 'table.o']);
    expect(linkAndRun('gcc', rewrite('table.o'))).toBe('reboot\n');
  },
);

test('a program from rustc -g is rewritten, and runs', () => {
  write('hello.rs', 'fn main() { println!("{}", std::env::args().count()); }');
  tool('rustc', ['-g', '--emit=obj', 'hello.rs']);
  expect(tool('readelf', ['-SW', rewrite('hello.o')])).toContain('.debug_gdb_scripts');
  const folder = tool('rustc', ['--print', 'target-libdir']).trim();
  const library = tool('find', [folder, '-name', 'libstd-*.so']).trim();
  expect(linkAndRun('gcc', 'hard-hello.o', library, `-Wl,-rpath,${folder}`)).toBe('1\n');
});

test('.sframe is dropped with a warning that says so', () => {
  assemble(`.cfi_sections .eh_frame,.sframe\n${fn('f', `.cfi_startproc; ${CHASE}; ret; .cfi_endproc`)}`);
  expect(mirfence(['rewrite', '--strict', 'code.o', '-o', 'hard.o'])).toMatchObject({
    status: 0,
    stderr: expect.stringMatching(/^code.o: warning: its '.sframe' section is dropped.*\n$/),
  });
});

test.each(['.debug_strings', '.database'])("a compiler's function in a section named %s is hardened", (name) => {
  write(
    'placed.c',
    `__attribute__((noinline, section("${name}"))) int chase(int **p) { return **p; }
     int main(void) { int zero = 0, *volatile cell = &zero; return chase((int **)&cell); }`,
  );
  tool(MIRFENCE, ['cc', '--cc', 'gcc', '--strict', '-O2', '-c', 'placed.c']);
  expect([mirfence(['audit', 'placed.o']).status, linkAndRun('gcc', 'placed.o')]).toEqual([0, '']);
});

test.each(['.debug_sizes', '.eh_frame_sizes'])('a distance in a loaded section named %s is checked', (name) => {
  write('sizes.s', `${fn('f', `1: ${CHASE}; ret; 2:`)}.section ${name},"a"; .long (2b-1b)*2\n`);
  expect(mirfence(['asm', 'sizes.s', '-o', 'never.s'])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('depends on a distance'),
  });
});
