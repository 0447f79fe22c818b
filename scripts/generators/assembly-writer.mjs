// Collects the text of a generated assembly program, in which every general register but %rsp carries a value.
import { times } from './dice.mjs';

export const REGISTERS = ['ax', 'bx', 'cx', 'dx', 'si', 'di', 'bp', 8, 9, 10, 11, 12, 13, 14, 15].map(
  (name) => `%r${name}`,
);

export class Writer {
  lines = [];
  labels = 0;

  constructor(dice, isPie) {
    this.dice = dice;
    this.isPie = isPie;
    /** For addresses, which the loader must be able to write in a PIE. */
    this.pointerSection = isPie ? '.data.rel.ro, "aw"' : '.rodata';
  }

  emit(...lines) {
    this.lines.push(...lines.map((line) => (line.endsWith(':') ? line : `\t${line}`)));
  }

  /** Ends the file, and gives its text. */
  finish() {
    this.emit('.section .note.GNU-stack, "", @progbits');
    return `${this.lines.join('\n')}\n`;
  }

  label() {
    return `.L${this.labels++}`;
  }

  /** Puts lines in another section, and gives the label that they start at. */
  data(section, lines, label = this.label()) {
    this.emit(`.pushsection ${section}`, '.p2align 3', `${label}:`, ...lines, '.popsection');
    return label;
  }

  /** Hand-written functions are exported or not, and often have no size. */
  define(name, writeBody) {
    this.emit(...(this.dice.oneIn(2) ? [`.globl ${name}`] : []), `.type ${name}, @function`, `${name}:`);
    writeBody();
    if (!this.dice.oneIn(4)) this.emit(`.size ${name}, .-${name}`);
  }

  /** Different registers for addresses, which no checksum may depend on. */
  borrow(count) {
    return this.dice.shuffled(REGISTERS).slice(0, count);
  }

  /** Makes them plain numbers again, and leaves the flags. */
  giveBack(registers) {
    this.emit(...registers.map((register) => `mov $${this.dice.below(1000)}, ${register}`));
  }

  /** Arithmetic on the registers that are not borrowed. Some of it kills a value. */
  work(borrowed = []) {
    const { dice } = this;
    const free = REGISTERS.filter((register) => !borrowed.includes(register));
    const line = () => {
      const [one, other] = dice.shuffled(free);
      const source = dice.pick([other, other, `numbers+${8 * dice.below(8)}(%rip)`]);
      return dice.pick([
        `${dice.pick(['add', 'sub', 'xor', 'mov'])} ${source}, ${one}`,
        `lea ${dice.below(99)}(${one},${other},2), ${one}`,
        `rol $${dice.between(1, 63)}, ${one}`,
      ]);
    };
    this.emit(...times(dice.between(1, 3), line));
  }

  /** Puts values in the red zone and the flags, which must be the last thing before a jump. Gives their reader. */
  stash(borrowed) {
    const { dice } = this;
    const [one, other] = dice.shuffled(REGISTERS.filter((register) => !borrowed.includes(register)));
    const slots = dice.shuffled([-8, -16, -64, -128]).slice(0, dice.below(4));
    this.emit(...slots.map((offset) => `mov ${one}, ${offset}(%rsp)`), `cmp ${one}, ${other}`);
    return () => this.emit(`adc $0, ${one}`, ...slots.map((offset) => `add ${offset}(%rsp), ${other}`));
  }
}
