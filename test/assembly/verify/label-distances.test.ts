// Fences change the distances between labels. Each is computed again and must still fit its field.
import { expect, test } from '@jest/globals';
import { CHASE, flowCase, hardeningTools, SHORT_CHASE, sized } from '../../helpers/assembly.js';
import { exported } from '../../helpers/run-assembly.js';
import { MIRFENCE, scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { tool, mirfence, write } = scratch;
const { asm, asmWithGnuAs, ccWithGcc } = hardeningTools(scratch);

/** 112 bytes, which become 160. */
const GROWS = `1:\n.rept 16\n${CHASE}\n.endr\n2:`;
const unwinding = (code, advance) =>
  `${exported('f', `.La: ${code} push %rbx; .Lb: pop %rbx; ret; .Lc:`)}.section .eh_frame,"a",@progbits
     .Lcie: .long 4f-3f; 3: .long 0; .byte 1; .asciz "zR"; .byte 1,0x78,16,1,0x1b,0xc,7,8,0x90,1; .balign 8
     4: .long 6f-5f; 5: .long 5b-.Lcie, .La-., .Lc-.La; .byte 0, ${advance}, 0xe,16; .balign 8; 6:\n`;

test.each([
  [
    'a signed byte in a section that is not loaded',
    `${exported('f', `${GROWS} ret`)}.section .sizes,""; .byte 2b-1b\n`,
  ],
  ['a byte behind a symbol', `${exported('f', `${GROWS} ret`)}.set n,2b-1b; .section .sizes,""; .byte 0,n\n`],
  ['a fill', `${exported('f', `${GROWS} ret`)}.section .sizes,""; .fill 1,1,2*(2b-1b)\n`],
  [
    'an advance in an escape',
    exported('f', `.cfi_startproc; .cfi_escape 0x47,0x0e,16; ${CHASE}; push %rbx; ud2; .cfi_endproc`),
  ],
  ['an advance in a record whose length is a number', unwinding(`${CHASE};`, '0x48').replace('6f-5f', '20')],
])('a distance in %s is refused once it no longer fits', (_, text) => {
  expect(asmWithGnuAs(text)).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/^code.s:\d+: error: cannot harden/),
  });
});

test.each([
  ['an advance that has no sign', unwinding(GROWS, '2,.Lb-.La')],
  [
    'an entry that is read without a sign',
    exported(
      'f',
      `lea 1f(%rip),%r8; lea 3f(%rip),%r9; movzbl (%r9,%rcx),%eax; add %rax,%r8; jmp *%r8; ${GROWS} ret; 3: .byte 0,2b-1b`,
    ),
  ],
])('%s may grow', (_, text) => expect(asmWithGnuAs(text, '--strict')).toMatchObject({ status: 0, stderr: '' }));

test.each([
  ['in its opcode', unwinding(`.rept 7\n${CHASE}\n.endr\n`, '0x40+.Lb-.La')],
  ['that is a number', unwinding(`${CHASE};`, '0x48')],
  ['that is a number beside labels', unwinding(`${CHASE};`, '0x48').replace('0xe,16;', '0xe,16,.Lb-.Lb;')],
  ['that GNU as shortens', unwinding(`.rept 8\n${CHASE}\n.endr\n`, '4; .long .Lb-.La; .byte 0')],
  ['of one byte', unwinding(`.rept 30\n${CHASE}\n.endr\n`, '2, .Lb-.La')],
])('an unwind advance %s is widened', (_, text) => {
  for (const compiler of ['gcc', 'clang-22']) {
    tool(MIRFENCE, ['cc', '--cc', compiler, '--strict', '-c', write('code.s', text)]);
    const [, pop] = /(\w+):\s+5b\s+pop/.exec(tool('objdump', ['-d', 'code.o']));
    expect(tool('readelf', ['-wF', 'code.o'])).toMatch(new RegExp(`^0+${pop} rsp\\+16 `, 'm'));
  }
});

test('an exception unwinds through a widened record', () => {
  tool(MIRFENCE, ['c++', '--cc', 'gcc', '--strict', flowCase('narrow-unwind-advance.cpp'), '-o', 'program']);
  expect(tool('./program')).toBe('caught\n');
});

test.each([[[]], [['-Wa,-W']]])(
  'a distance that the assembler only warns of truncating is refused, given %j',
  (flags) => {
    const text = `${exported('f', `${GROWS} ret`)}.section .sizes,""; .byte 2*(2b-1b)\n`;
    const result = mirfence(['cc', '--cc', 'gcc', ...flags, '-c', write('code.s', text)]);
    expect(result).toMatchObject({ status: 2, stderr: expect.stringMatching(/make its field wider/) });
  },
);

test("a distance that overflows in a compiler's own table is refused", () => {
  const loads = 'p = *p; '.repeat(30);
  const source = `void *f(void **p, int n) { static const signed char t[] = { &&a - &&a, &&b - &&a }; goto *(&&a + t[n]); a: ${loads} b: return p; }`;
  const result = ccWithGcc('-O1', '-w', '-c', write('narrow.c', source));
  expect(result).toMatchObject({ status: 2, stderr: expect.stringContaining('no longer fits its field') });
});

test('differences of labels in data are computed again', () => {
  const text = `${sized('f', `1: ${SHORT_CHASE}; 2: ret; 3:`)}.data\n.long 2b-1b, 0, (3b - 1b)\n.byte 2b-1b\n`;
  tool(MIRFENCE, ['cc', '--cc', 'gcc', '--strict', '-c', write('code.s', text)]);
  expect(tool('readelf', ['-x', '.data', 'code.o'])).toMatch('0c000000 00000000 15000000 0c');
});

test('an access that a difference of labels names stays at its label', () => {
  const text = `${sized('f', 'mov (%rdi),%rdi; .Lfault: mov (%rdi),%rax; ret')}.section .rodata; .long .Lfault-f\n`;
  expect(asm(text, '--strict').stdout).toMatch(/lfence; \.Lfault: mov/);
});
