// --copy-member, and the refusals that advise it or --leave.
import { beforeAll, expect, test } from '@jest/globals';
import { CHASE, DRIVER, fn, rewriteTools } from '../../helpers/rewrite.js';
import { scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence, write, read, path } = scratch;
const { assemble, linkAndRun } = rewriteTools(scratch);

const COPIED = /^lib.a\(odd.o\): warning: this member is copied as it is.*\n$/;

beforeAll(() => {
  assemble(fn('f', `${CHASE}; jmp g`), 'plain.o');
  assemble(fn('g', 'ret') + fn('odd', `${CHASE}; .byte 0xd5,0x10,0x89,0xc0; ret`), 'odd.o');
  tool('ar', ['qcs', 'lib.a', 'plain.o', 'odd.o']);
  write('driver.c', DRIVER);
});

test('a refused member is named with the option that copies it, and --leave is not advised', () => {
  const { status, stderr } = mirfence(['rewrite', 'lib.a', '-o', 'never.a']);
  expect(status).toBe(2);
  expect(stderr).toMatch(/^lib.a\(odd.o\): error: .*'odd' \(.text\+0x\w+\).*; --copy-member odd.o keeps[^;\n]*\n$/);
  expect(stderr).not.toContain('--leave');
  expect(mirfence(['rewrite', 'odd.o', '-o', 'never.o']).stderr).not.toContain('--');
});

test('a copied member passes --strict with a warning, runs, and is all that audit reports', () => {
  const result = mirfence(['rewrite', '--strict', '--copy-member', 'od*', 'lib.a', '-o', 'hard.a']);
  expect(result).toMatchObject({ status: 0, stderr: expect.stringMatching(COPIED) });
  expect(read('hard.a', 'latin1')).toContain(read('odd.o', 'latin1'));
  expect(linkAndRun('gcc', 'driver.c', 'hard.a')).toBe('5 5 5 ');
  const { status, stdout } = mirfence(['audit', 'hard.a']);
  expect([status, stdout.includes('(odd.o)'), stdout.includes('(plain.o)')]).toEqual([1, true, false]);
});

test.each([
  ['lib.a', "lib.a: error: --copy-member 'other.o' matches no member; 'ar t' lists their names\n"],
  ['odd.o', "odd.o: error: --copy-member 'other.o' matches no member, since this is not an archive\n"],
])('a pattern that matches nothing in %s is an error', (file, stderr) => {
  expect(mirfence(['rewrite', '--copy-member', 'other.o', file, '-o', 'never'])).toMatchObject({ status: 2, stderr });
});

test('a link copies a member only while it is asked to, whatever the cache holds', () => {
  assemble(
    fn('_start', 'push $0; mov %rsp,%rax; push %rax; mov %rsp,%rdi; call f; mov %eax,%edi; mov $60,%eax; syscall; ud2'),
    'start.o',
  );
  const link = (...flags) => {
    const args = [
      'cc',
      '--cc',
      'gcc',
      '--strict',
      ...flags,
      '-static',
      '-nostdlib',
      'start.o',
      'lib.a',
      '-o',
      'linked',
    ];
    return mirfence(args, { env: { MIRFENCE_CACHE: path('cache') } });
  };
  const isFencedAfterCopying = (pattern) => {
    expect(link('--rewrite-libraries', '--copy-member', pattern)).toMatchObject({
      status: 0,
      stderr: expect.stringContaining('(odd.o): warning: this member is copied'),
    });
    tool('./linked');
    return tool('objdump', ['--disassemble=f', 'linked']).includes('lfence');
  };
  expect(['*', 'odd.o', '*'].map(isFencedAfterCopying)).toEqual([false, true, false]);
  expect(link('--rewrite-libraries').status).toBe(2);
  expect(link('--copy-member', 'odd.o').stderr).toContain('applies to --rewrite-libraries only');
});

test('a function with many refusals gets one line, and the --leave that it advises works', () => {
  const throughGot = '.byte 0xff,0x15; .reloc .,R_X86_64_GOTTPOFF,x-4; .long 0;';
  assemble(fn('f', `${CHASE}; ${throughGot.repeat(3)} ret`) + fn('g', `${CHASE}; ret`));
  expect(mirfence(['rewrite', 'code.o', '-o', 'never.o']).stderr).toMatch(
    /^code.o: error: cannot rewrite function 'f' \(.text\+0x8\): [^;\n]* \(and 2 more places in it\); --leave f keeps[^;\n]*\n$/,
  );
  expect(mirfence(['rewrite', '--strict', '--leave', 'f', 'code.o', '-o', 'left.o']).status).toBe(0);
});
