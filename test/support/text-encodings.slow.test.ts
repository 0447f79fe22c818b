// Input is read in any encoding and with any line ending that an editor may save it in.
import { describe, expect, test } from '@jest/globals';
import { EXAMPLE_IR, utf16 } from '../helpers/inputs.js';
import { EXAMPLE, EXAMPLE_TEXT, MIRFENCE, scratchFolder } from '../helpers/run.js';

const { tool, write } = scratchFolder();

const crlf = (text) => text.replaceAll('\n', '\r\n');

describe.each([
  ['CRLF', crlf, crlf],
  ['a byte-order mark', (text) => `\ufeff${text}`, (text) => `\ufeff${text}`],
  ['no final newline', (text) => text.trimEnd(), (text) => text.trimEnd()],
  ['UTF-16 from PowerShell', (text) => utf16(`\ufeff${crlf(text)}`), crlf],
  ['big-endian UTF-16', (text) => utf16(`\ufeff${text}`).swap16(), (text) => text],
  ['UTF-16 without a mark', utf16, (text) => text],
])('saved with %s', (_, save, expected) => {
  test('MIR gets the same fences', () => {
    expect(tool(MIRFENCE, ['harden', write('saved as.mir', save(EXAMPLE_TEXT))])).toBe(
      expected(tool(MIRFENCE, ['harden', EXAMPLE])),
    );
  });

  test('IR gives the same code', () => {
    expect(tool(MIRFENCE, ['llc', write('saved as.ll', save(EXAMPLE_IR)), '-o', '-'])).toBe(
      tool(MIRFENCE, ['llc'], { input: EXAMPLE_IR }),
    );
  });
});

test('bytes that are not UTF-8 survive in names and strings', () => {
  const source =
    'const char *text = "caf\xe9"; int chase(int **p) __asm__("caf\\351"); int chase(int **p) { __asm__("# \\377"); return **p; }';
  tool('clang-22', ['-O2', '-w', '-S', '-emit-llvm', write('latin.c', Buffer.from(source, 'latin1'))]);
  const assembly = tool(MIRFENCE, ['llc', '--verify-splice', 'latin.ll', '-o', '-'], { encoding: 'latin1' });
  expect(assembly).toMatch(/"caf\xe9":[^]*# \xff[^]*movq\t\(%rdi\), %rax\n\tlfence[^]*"caf\\351"/);
  const withComment = (text) => Buffer.from(`# \xff\xfe\xe9\n${text}`, 'latin1');
  expect(tool(MIRFENCE, ['harden'], { input: withComment(EXAMPLE_TEXT), encoding: 'buffer' })).toEqual(
    withComment(tool(MIRFENCE, ['harden', EXAMPLE])),
  );
});
