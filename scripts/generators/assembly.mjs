// Writes assembly as people do, to no ABI. The program prints a checksum, after a few thousand instructions.
import { ROUNDS, SHAPES } from './assembly-shapes.mjs';
import { REGISTERS, Writer } from './assembly-writer.mjs';
import { times } from './dice.mjs';

const SAVED = ['%rbx', '%rbp', '%r12', '%r13', '%r14', '%r15'];

/** Gives the text, and the flags that it needs. */
export function generateAssembly(dice, { isPie }) {
  const out = new Writer(dice, isPie);
  const names = times(dice.between(2, 4), (index) => `shape${index}`);
  out.emit('.text');
  for (const name of names) dice.pick(SHAPES)(out, name);

  out.emit('.globl main', '.type main, @function', 'main:', ...SAVED.map((register) => `push ${register}`));
  out.giveBack(REGISTERS);
  out.emit('.Lround:');
  for (const name of names) {
    out.emit(`call ${name}`);
    for (const register of REGISTERS) out.emit('rolq $5, sum(%rip)', `add ${register}, sum(%rip)`);
  }
  out.emit('incq round(%rip)', `cmpq $${ROUNDS}, round(%rip)`, 'jb .Lround');
  out.emit(
    'push %rax',
    'lea format(%rip), %rdi',
    'mov sum(%rip), %rsi',
    'xor %eax, %eax',
    'call printf@PLT',
    'pop %rax',
  );
  out.emit(...SAVED.toReversed().map((register) => `pop ${register}`), 'xor %eax, %eax', 'ret', '.size main, .-main');

  out.data('.data', [`.quad ${times(8, () => dice.below(2 ** 31))}`], 'numbers');
  out.data('.data', ['.quad numbers+16'], 'pointer');
  for (const name of ['round', 'sum']) out.data('.data', ['.quad 0'], name);
  out.data('.rodata', ['.asciz "%lx\\n"'], 'format');
  out.emit('.section .note.GNU-stack, "", @progbits');
  return { text: `${out.lines.join('\n')}\n`, flags: [] };
}
