// The parts that the shapes of address arithmetic share: code of a known size, and ways to take an address.
import { chooseIndex } from './assembly-shapes.mjs';
import { times } from './dice.mjs';

const RING_NODES = 5;
const NODE_SIZE = 24;

/** Lines of assembly and the number of bytes that they take, for programs that depend on literal offsets. */
export const sized = (size, ...lines) => ({ size, lines });

export const joined = (parts) =>
  sized(
    parts.reduce((sum, { size }) => sum + size, 0),
    ...parts.flatMap(({ lines }) => lines),
  );

export const RETURN = sized(1, 'ret');

/**
 * Writes one shape. `index` and `base` are its registers for address arithmetic, and `total` collects its result.
 * `node` walks a ring of nodes in the data section. Each step depends on the load before, so it needs a fence, and what
 * follows it moves.
 */
export class AddressWriter {
  constructor(out, name) {
    const [index, base, node, total] = out.borrow(4);
    Object.assign(this, { out, dice: out.dice, name, index, base, node, total });
    this.borrowed = [index, base, node];
    /** The function that the shape must define. */
    this.body = `${name}_body`;
  }

  /** Defines the function that `main` calls. It calls the body, and then clears the registers that hold addresses. */
  writeEntry() {
    const { out, dice } = this;
    const ring = out.label();
    const nodeAt = (position) =>
      `.quad 0, ${ring}+${NODE_SIZE * ((position + 1) % RING_NODES)}, ${dice.below(2 ** 31)}`;
    out.data('.data', times(RING_NODES, nodeAt), ring);
    out.define(this.name, () => {
      out.emit(`mov ${ring}+8(%rip), ${this.node}`, `call ${this.body}`);
      out.giveBack(this.borrowed);
      out.emit('ret');
    });
  }

  /** An instruction with a REX prefix and an 8-bit displacement from `node`. %r12 takes a SIB byte as well. */
  fromNode(line) {
    return sized(this.node === '%r12' ? 5 : 4, line);
  }

  nextNode() {
    return this.fromNode(`mov 8(${this.node}), ${this.node}`);
  }

  addNode() {
    return this.fromNode(`add 16(${this.node}), ${this.total}`);
  }

  /** Code that needs a fence, and whose result differs from that of any other step. Every step has the same size. */
  step() {
    return joined([this.nextNode(), this.addNode(), sized(4, `rol $${this.dice.between(2, 63)}, ${this.total}`)]);
  }

  /** From one to three steps. */
  steps() {
    return joined(times(this.dice.between(1, 3), () => this.step()));
  }

  emitSteps() {
    this.out.emit(...this.steps().lines);
  }

  /** Bytes that never run. */
  padding(size) {
    const asInstructions = (mnemonic) => times(size, () => mnemonic);
    const asBytes = [`.fill ${size}, 1, ${this.dice.pick(['0xcc', '0x90', '0'])}`];
    return sized(size, ...this.dice.pick([asInstructions('int3'), asInstructions('nop'), asBytes]));
  }

  /** Loads `index` with this round's number below `count`. It overwrites `base`. */
  emitIndex(count) {
    const everyEntry = times(count, () => true);
    this.out.emit(...chooseIndex(this.out, everyEntry, this.index, this.base));
  }

  /** Puts `address`, which is a label in this section with or without an offset, in `base`. */
  emitBase(address) {
    const { out, dice, base } = this;
    const byLea = `lea ${address}(%rip), ${base}`;
    const addDistanceFrom = (label) =>
      dice.pick([`add $${address}-${label}, ${base}`, `lea ${address}-${label}(${base}), ${base}`]);
    const pointerInData = () => out.data(dice.pick(['.data', out.pointerSection]), [`.quad ${address}`]);
    const here = out.label();
    const ways = [
      () => [byLea],
      () => [out.isPie ? byLea : `mov $${address}, ${base}`],
      () => [`mov ${pointerInData()}(%rip), ${base}`],
      () => [byLea, `push ${base}`, `not ${base}`, `pop ${base}`],
      () => [byLea, `mov ${base}, -16(%rsp)`, `not ${base}`, `mov -16(%rsp), ${base}`],
      () => ['call 1f', '1:', `pop ${base}`, addDistanceFrom('1b')],
      () => [`${here}:`, `lea ${here}(%rip), ${base}`, addDistanceFrom(here)],
    ];
    out.emit(...dice.pick(ways)());
  }

  /** Multiplies `index` by `size`. */
  emitScale(size) {
    const { index } = this;
    const shift = Math.log2(size);
    this.out.emit(Number.isInteger(shift) ? `shl $${shift}, ${index}` : `imul $${size}, ${index}, ${index}`);
  }

  /** Adds `index` to `base`, and branches there. The code there returns from the body, or to a call made here. */
  emitBranchToSum({ mayCall }) {
    const { out, dice, index, base } = this;
    out.emit(dice.pick([`add ${index}, ${base}`, `lea (${base},${index}), ${base}`]));
    const ways = [[`jmp *${base}`], [`jmp *${base}`], [`mov ${base}, -24(%rsp)`, 'jmp *-24(%rsp)']];
    if (mayCall) ways.push([`call *${base}`, ...this.step().lines, 'ret']);
    out.emit(...dice.pick(ways));
  }

  /** Cases of different sizes, each of which returns, and the offset of each from the first. */
  cases(count) {
    const { dice } = this;
    const offsets = [];
    let code = sized(0);
    for (let position = 0; position < count; position++) {
      offsets.push(code.size);
      const gap = dice.oneIn(3) ? [this.padding(dice.between(1, 7))] : [];
      code = joined([code, this.steps(), RETURN, ...gap]);
    }
    return { offsets, lines: code.lines };
  }
}
