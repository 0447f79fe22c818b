// A file that .include names is assembled and hardened as part of the file that includes it.
import { describe, expect, test } from '@jest/globals';
import { MIRFENCE, scratchFolder, words } from '../../helpers/run.js';

const { tool, mirfence, write } = scratchFolder();

describe.each(['gcc', 'clang-22'])('with %s', (compiler) => {
  const CHASE = 'mov (%rdi),%rdi\nmov (%rdi),%rdi\n';
  const inFunction = (body) => `.text\n.globl f\n.type f,@function\nf:\n${body}\nret\n`;
  const harden = (text) => mirfence(['cc', '--cc', compiler, '--strict', '-c', write('main.s', text)]);

  test.each([
    ['.irp n,1,2\n.include "held.inc"\n.endr', '.ascii "ok\\n"\n'],
    ['.macro m t\n.include "held.inc"\n.endm\nm 1', '.ascii "a\\t"\n'],
    ['.rept 2\n.include "held.inc"\n.endr', '.byte 1\n'],
    ['.if 0\n.include "held.inc"\n.include "absent.inc"\n.include "."\n.endif\n.byte 2', '.else\n.byte 1\n'],
  ])('%j gives the same data', (text, held) => {
    write('held.inc', held);
    const data = () => tool('objdump', words('-s -j .data main.o'));
    expect(harden(`.data\n${text}\n`)).toMatchObject({ status: 0, stderr: '' });
    const hardened = data();
    tool(compiler, ['-c', 'main.s']);
    expect(hardened).toBe(data());
  });

  test('code that is included in a repetition is hardened', () => {
    write('held.inc', CHASE);
    expect(harden(inFunction('.irp n,1,2\n.include "held.inc"\n.endr')).status).toBe(0);
    tool(MIRFENCE, ['audit', 'main.o']);
  });

  test("code that a macro's argument names is fenced around, or refused", () => {
    const text = inFunction('.macro use name\n.include "\\name"\n.endm\nuse held.inc');
    write('held.inc', 'mov (%rdi),%rax\n');
    expect(harden(text).status).toBe(0);
    tool(MIRFENCE, ['audit', 'main.o']);
    write('held.inc', CHASE);
    expect(harden(text)).toMatchObject({ status: 2, stderr: expect.stringMatching(/main\.s:\d+/) });
  });
});
