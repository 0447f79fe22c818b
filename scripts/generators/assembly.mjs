// Writes assembly as people do, to no ABI. The program prints a checksum, after a few thousand instructions.
import { ADDRESS_SHAPES, RETURN_ADDRESS_SHAPES } from './address-shapes.mjs';
import { ROUNDS, SHAPES } from './assembly-shapes.mjs';
import { REGISTERS, Writer } from './assembly-writer.mjs';
import { times } from './dice.mjs';

const SAVED = ['%rbx', '%rbp', '%r12', '%r13', '%r14', '%r15'];

/** mirfence may refuse a program that adjusts a return address, so only one in this many does. */
const ADJUSTING_ODDS = 8;

/** Writes `main`, which calls each of `names` in every round and sums all the registers, and the data that they share. */
function writeMain(out, names) {
  const { dice } = out;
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
}

/** Writes a program of unusual control flow. Gives its text, and the flags that it needs. */
export function generateAssembly(dice, { isPie }) {
  const out = new Writer(dice, isPie);
  const names = times(dice.between(2, 4), (index) => `shape${index}`);
  out.emit('.text');
  for (const name of names) dice.pick(SHAPES)(out, name);
  writeMain(out, names);
  return { text: out.finish(), flags: [] };
}

/**
 * Writes a program that computes addresses in its text section. Gives its text, the text of its second file if it has one,
 * and whether it adjusts a return address. Each function is named for its shape.
 */
export function generateAddressArithmetic(dice, { isPie }) {
  const out = new Writer(dice, isPie);
  const other = new Writer(dice, isPie);
  const adjustsReturnAddress = dice.oneIn(ADJUSTING_ODDS);
  // Most programs have one shape, since the care that one shape makes mirfence take can hide a fault in another.
  const shapes = [
    dice.pick(adjustsReturnAddress ? RETURN_ADDRESS_SHAPES : ADDRESS_SHAPES),
    ...times(dice.pick([0, 0, 0, 1, 2]), () => dice.pick(dice.oneIn(3) ? SHAPES : ADDRESS_SHAPES)),
  ];
  const names = dice.shuffled(shapes).map((shape, position) => {
    const name = `${shape.name}${position}`;
    out.emit(dice.oneIn(4) ? `.section .text.${name}, "ax", @progbits` : '.text');
    shape(out, name, other);
    return name;
  });
  out.emit('.text');
  writeMain(out, names);
  const otherText = other.lines.length > 0 ? other.finish() : undefined;
  return { text: out.finish(), otherText, flags: [], adjustsReturnAddress };
}
