// mirfence llc closes the gadget that each program in cases/ describes in its opening comment.
import { describe, expect, test } from '@jest/globals';
import { fencesAdded } from '../../../scripts/lib/assembly.mjs';
import { compileTools } from '../../helpers/compile.js';
import { LLVM_VERSIONS, MIRFENCE, scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence, read, write } = scratch;
const { emitCase } = compileTools(scratch);

/** The instructions of one function. */
function instructionsOf(assembly, name) {
  const body = assembly.split(`\n${name}:`)[1].split('.Lfunc_end')[0];
  return body
    .split('\n')
    .filter((line) => /^\t[a-z]/.test(line))
    .map((line) => line.replace(/#.*/, '').trim().replace(/\s+/g, ' '));
}

describe.each(LLVM_VERSIONS)('LLVM %d', (version) => {
  /** Also checks that the result is the direct compile plus fences, and that the decoder finds nothing open in it. */
  function hardened(name) {
    const args = ['-O2', '-relocation-model=pic', emitCase(name, version)];
    tool(MIRFENCE, ['llc', ...args, '-o', 'case.s']);
    expect(fencesAdded(tool(`llc-${version}`, [...args, '-o', '-']), read('case.s'))).toBeGreaterThan(0);
    tool(`clang-${version}`, ['-c', 'case.s']);
    tool(MIRFENCE, ['audit', 'case.o']);
    return read('case.s');
  }

  test('join-of-two-loads: both arms are fenced', () => {
    const code = instructionsOf(hardened('join-of-two-loads.c'), 'pick');
    const adds = code.flatMap((line, index) => (/^addq \d*\(%rdi\)/.test(line) ? [index] : []));
    expect(adds).toHaveLength(2);
    for (const add of adds) expect(code[add + 1]).toBe('lfence');
  });

  test('varargs-al: a fence precedes the branch on %al', () => {
    expect(instructionsOf(hardened('varargs-al.c'), 'log_all').find((line) => /^(?:lfence|je)/.test(line))).toBe(
      'lfence',
    );
  });

  test('rep-movs: the loaded pointer is fenced', () => {
    expect(instructionsOf(hardened('rep-movs.c'), 'forward').join('\n')).toMatch(
      /movq \(%rdi\), %rsi\n(?:.*\n)*?lfence\n(?:.*\n)*?rep;movsq/,
    );
  });

  test('indirect-call: with lvi-cfi the call goes through the thunk, and there is no jump table', () => {
    const assembly = hardened('indirect-call.c');
    expect(instructionsOf(assembly, 'dispatch')).toContain('callq __llvm_lvi_thunk_r11');
    expect(assembly).not.toMatch('.LJTI');
  });

  test('indirect-call: without lvi-cfi the call is reported, and the jump table is fenced', () => {
    const args = ['llc', '--no-cfi', '-relocation-model=pic', emitCase('indirect-call.c', version, []), '-o', '-'];
    const { status, stdout, stderr } = mirfence(args);
    expect(status).toBe(0);
    expect(stderr).toMatch(/warning: function 'dispatch' .*CALL64m.*\[load-and-branch\]/);
    expect(instructionsOf(stdout, 'route').join('\n')).toMatch(
      /movslq \(%r..,%r..,4\).*\n(?:add.*\n)?lfence\n(?:add.*\n)?jmpq \*/,
    );
    expect(mirfence([...args, '--strict'])).toMatchObject({ status: 1, stdout: '' });
  });

  test.each([
    [
      'x87-compare.c',
      'long double clamp(long double **, const int *); int main(void) { long double x = 1, *p = &x; int t[] = {0, 1, 2, 42}; return clamp(&p, t); }',
    ],
    [
      'zero-vector.c',
      'typedef int v4 __attribute__((vector_size(16))); v4 widen(v4 *, int); int main(void) { v4 p[] = {{1, 40}, {1, 2}}; return widen(p, 2)[2]; }',
    ],
  ])('%s compiles and runs', (name, main) => {
    hardened(name);
    tool('cc', [write('main.c', main), 'case.o', '-o', 'program']);
    expect(() => tool('./program')).toThrow('ended with 42');
  });
});
