// No loaded value goes unfenced with a branch whose target is not known code.
import { expect, test } from '@jest/globals';
import { hardeningTools, sized } from '../../helpers/assembly.js';
import { exported } from '../../helpers/run-assembly.js';
import { scratchFolder } from '../../helpers/run.js';

const scratch = scratchFolder();
const { asm, asmWithGnuAs } = hardeningTools(scratch);

test.each([
  ['a jump', 'jmp *%rsi'],
  ['a call', 'call *%rsi; ret'],
])('nothing unfenced crosses %s through a register', (_, branch) => {
  const { stdout } = asmWithGnuAs(exported('f', `lfence\nmov (%rdi),%rbx\n${branch}`), '--strict');
  expect(stdout).toMatch(/%rbx\nlfence\s+(?:jmp|call) \*%rsi/);
});

test.each(['.section .text.unlikely,"ax"', '.text'])(
  'nothing unfenced goes with a jump to the end of %s',
  (section) => {
    const text = `${sized('f', 'lfence; mov (%rdi),%rdx; cmp $3,%esi; ja .Lnever; xor %edx,%edx; ret')}${section}; .Lnever:\n`;
    expect(asm(text, '--strict').stdout).toMatch(/%rdx;[^]*lfence[^]*\sja /);
  },
);
