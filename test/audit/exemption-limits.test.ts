// Each thing that audit passes over, beside the nearest case that it must still report.
import { expect, test } from '@jest/globals';
import { exported } from '../helpers/run-assembly.js';
import { MIRFENCE, scratchFolder } from '../helpers/run.js';

const { tool, mirfence, write } = scratchFolder();
const RETURN = 'shlq $0,(%rsp); lfence; ret';
const sized = (name, body) => exported(name, `${body}\n.size ${name},.-${name}`);
const assemble = (text, object = 'case.o') => (tool('as', ['-o', object], { input: text }), object);

test.each([
  ['a dead return', `lfence; ${RETURN}; 1: ret`],
  ["the way to an enclu's leaf", `lfence; mov $9,%eax; 1: mov (%rsp),%rbx; enclu; ${RETURN}`],
])('in a linked file, four bytes of data may lead to %s', (_, body) => {
  const user = sized('g', `mov table(%rip),%ecx; lfence; call *%rcx; ${RETURN}`);
  const statuses = ['7', '1b', '1b-table'].map((word) => {
    tool('ld', ['-e', 'f', assemble(`${sized('f', body)}${user}.data\ntable: .long 7, ${word}, 7\n`), '-o', 'linked']);
    return mirfence(['audit', 'linked']).status;
  });
  expect(statuses).toEqual([0, 1, 1]);
});

test('a jump through the stack hides no late load on another way back', () => {
  const late = 'lfence; jz 1f; jmp *-8(%rsp); 1: pop %rcx; lfence; mov (%rsp),%rax; jmp *%rcx';
  const text = `${sized('f', `lfence; call *%rdi; mov (%rax),%rax; ${RETURN}`)}${sized('g', late)}.data\n.quad g\n`;
  expect(mirfence(['audit', assemble(text), '-f', 'f']).status).toBe(1);
});

test("a new gadget with fewer sources does not take an accepted one's entry", () => {
  const old = `mov (%rdi),%rax; add (%rsi),%rax; mov (%rax),%rcx; ${RETURN}`;
  tool(MIRFENCE, ['audit', assemble(sized('f', `lfence; ${old}`)), '--write-baseline', 'old.json']);
  assemble(sized('f', `lfence; mov (%rdi),%rax; mov (%rax),%rcx; lfence; ${old}`));
  expect(mirfence(['audit', 'case.o', '--baseline', 'old.json']).stdout).toMatch(/^case.o:f\+0x6: error/);
});

test("a link's report does not overwrite its baseline", () => {
  const flags = ['-nostdlib', '-static-pie', '--audit-link', '--write-baseline', 'both.json', '--report', 'both.json'];
  const result = mirfence(['cc', '--cc', 'gcc', ...flags, write('start.c', 'void _start(void) {}')]);
  expect(result).toMatchObject({ status: 2, stderr: expect.stringMatching('would overwrite') });
});
