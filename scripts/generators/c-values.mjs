// The values that a generated C function keeps live, and arithmetic on them. All is unsigned, so nothing is undefined.
import { times } from './dice.mjs';

/** Every shape takes a selector, a pointer to 8 numbers, and 4 numbers. */
export const PARAMETERS = 'u64 op, const u64 *p, u64 v0, u64 v1, u64 v2, u64 v3';
const PASSED = 4;

export class Values {
  constructor(dice, count = dice.between(PASSED, 14)) {
    this.dice = dice;
    this.names = times(count, (index) => `v${index}`);
  }

  any() {
    return this.dice.pick(this.names);
  }

  /** `q` is a loaded pointer, so each use of it is a gadget, on whatever edge leads there. */
  declarations() {
    const initial = (index) => this.dice.pick([`p[${index % 8}]`, `v${index} * ${this.dice.between(3, 99)}`]);
    const locals = this.names.slice(PASSED).map((name, index) => `u64 ${name} = ${initial(index)};`);
    return ['const u64 *q = rows[v0 & 3];', ...locals].join('\n');
  }

  expression() {
    const { dice } = this;
    const operand = dice.pick([this.any(), this.any(), this.any(), `q[${dice.below(8)}]`, `p[${this.any()} & 7]`]);
    const [other, shift] = [this.any(), dice.between(1, 31)];
    return dice.pick([`${other} + ${operand}`, `${other} * (${operand} | 1)`, `(${other} >> ${shift}) ^ ${operand}`]);
  }

  /** Some overwrite a value, which is then dead on this path and live on others. */
  statements(count = this.dice.between(1, 3)) {
    const { dice } = this;
    const statement = () =>
      dice.oneIn(8)
        ? `q = ${dice.pick(['p', `rows[${this.any()} & 3]`])};`
        : `${this.any()} ${dice.pick(['+=', '^=', '-=', '='])} ${this.expression()};`;
    return times(count, statement).join(' ');
  }

  /** Depends on each of them, and on their order. */
  sum() {
    return this.names.reduce((total, name) => `(${total}) * 3 + ${name}`);
  }

  arguments() {
    return [this.any(), 'q', ...times(PASSED, () => this.any())].join(', ');
  }
}
