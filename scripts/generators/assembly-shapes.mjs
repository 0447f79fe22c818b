// The kinds of control flow in a generated assembly program. Each defines the function `name`, and whatever that needs.
// Every register is an argument and a result. `round` counts from 0 to ROUNDS - 1.
import { REGISTERS } from './assembly-writer.mjs';
import { times } from './dice.mjs';

export const ROUNDS = 8;

/** Gives the lines that load this round's index into a table whose entries are `slots`, of which some are holes. */
export function chooseIndex(out, slots, index, spare) {
  const filled = slots.flatMap((label, position) => (label ? [position] : []));
  if (filled.length === slots.length && slots.length % 4 === 0 && out.dice.oneIn(2))
    return [`mov round(%rip), ${index}`, `and $${slots.length - 1}, ${index}`];
  const choices = out.data('.data', [`.byte ${times(ROUNDS, (round) => filled[round % filled.length])}`]);
  return [`lea ${choices}(%rip), ${spare}`, `add round(%rip), ${spare}`, `movzbq (${spare}), ${index}`];
}

/** The forms of table. `reach` gives the lines that lead up to the jump, and then the jump. */
const absolute = {
  size: 8,
  entry: (label) => `.quad ${label ?? 0}`,
  reach(out, view, index, base) {
    const isNamed = !out.isPie && out.dice.oneIn(2);
    const [setUp, operand] = isNamed
      ? [[], `${view}(,${index},8)`]
      : [[`lea ${view}(%rip), ${base}`], `(${base},${index},8)`];
    return out.dice.oneIn(3) ? [[...setUp, `mov ${operand}, ${index}`], `jmp *${index}`] : [setUp, `jmp *${operand}`];
  },
};
const relative = (size, directive, load) => ({
  size,
  entry: (label, origin) => `${directive} ${label ? `${label}-${origin}` : 0}`,
  reach: (out, view, index, base, origin) => [
    [
      `lea ${view}(%rip), ${base}`,
      `${load} (${base},${index},${size}), ${index}`,
      ...(view === origin ? [] : [`lea ${origin}(%rip), ${base}`]),
      out.dice.pick([`add ${base}, ${index}`, `lea (${base},${index}), ${index}`]),
    ],
    `jmp *${index}`,
  ],
});
const [relativeLong, relativeShort] = [relative(4, '.long', 'movslq'), relative(2, '.short', 'movswq')];

/** A table, its cases, and a way to jump through it. One register carries a loaded pointer across the jump. */
class Dispatch {
  constructor(out) {
    const { dice } = out;
    this.out = out;
    this.borrowed = out.borrow(3);
    this.cases = times(dice.between(3, ROUNDS), () => out.label());
    this.slots = dice.shuffled([...this.cases, ...times(dice.pick([0, 0, 1, 3]), () => undefined)]);
    this.table = out.label();
    this.form = dice.pick([absolute, absolute, relativeLong, relativeLong, relativeShort]);
    this.isInline = dice.oneIn(4) && !(this.form === absolute && out.isPie);
    const isFromTable = this.form === relativeLong && !dice.oneIn(3);
    this.origin = isFromTable ? this.table : dice.pick(this.cases);
  }

  /** Gives the reader of what is live in the red zone and the flags, if `stashes`. */
  jump(stashes) {
    const { out, form, table } = this;
    const [index, base, pointer] = this.borrowed;
    // A biased address among the code, or of a table that no relocation explains, is fair to refuse.
    const isPlain = !this.isInline && (form === absolute || this.origin === table);
    const bias = isPlain ? out.dice.pick([0, 1, 5]) : 0;
    const view = bias > 0 ? `${table}-${bias * form.size}` : table;
    const [setUp, jump] = form.reach(out, view, index, base, this.origin);
    out.emit(...chooseIndex(out, this.slots, index, base), ...(bias > 0 ? [`add $${bias}, ${index}`] : []), ...setUp);
    // A fence that is there already leaves the pointer's gadget to the edges of the jump alone.
    if (out.dice.oneIn(2)) out.emit('lfence');
    out.emit(`mov pointer(%rip), ${pointer}`);
    const read = stashes ? out.stash(this.borrowed) : () => {};
    out.emit(jump);
    return read;
  }

  /** Gives the address of the array that follows the table, less a bias that puts it inside the table. */
  writeTable() {
    const { out, form, slots } = this;
    const entries = slots.map((label) => form.entry(label, this.origin));
    const array = out.label();
    const numbers = [`${array}:`, `.quad ${out.dice.below(1000)}`];
    if (this.isInline) out.emit('.p2align 3', `${this.table}:`, ...entries);
    const section = form === absolute ? out.dice.pick([out.pointerSection, '.data']) : '.rodata';
    if (this.isInline) out.data(section, numbers);
    else out.data(section, [...entries, ...numbers], this.table);
    return { array, bias: form.size * out.dice.between(1, slots.length - 1) };
  }

  writeCases(read) {
    const { out, borrowed } = this;
    const { dice } = out;
    const [index, base, pointer] = borrowed;
    const { array, bias } = this.writeTable();
    const join = out.label();
    const total = dice.pick(REGISTERS.filter((register) => !borrowed.includes(register)));
    for (const label of this.cases) {
      out.emit(`${label}:`);
      read();
      out.work(borrowed);
      if (dice.oneIn(3)) out.emit(`lea numbers+8(%rip), ${pointer}`);
      if (!dice.oneIn(3)) out.emit(`add (${pointer}), ${total}`);
      if (!dice.oneIn(4)) out.emit(`jmp ${join}`);
    }
    out.emit(`${join}:`);
    if (dice.oneIn(2)) out.emit(`lea ${array}-${bias}(%rip), ${base}`, `add ${bias}(${base}), ${total}`);
    out.giveBack([index, base, pointer]);
    out.emit('ret');
  }
}

function table(out, name) {
  const dispatch = new Dispatch(out);
  out.define(name, () => dispatch.writeCases(dispatch.jump(true)));
}

/** A second function jumps through the table, into the middle of the first. */
function sharedTable(out, name) {
  const dispatch = new Dispatch(out);
  out.define(`${name}_owner`, () => dispatch.writeCases(dispatch.jump(false)));
  out.define(`${name}_guest`, () => dispatch.jump(false));
  out.define(name, () => out.emit(`call ${name}_owner`, `jmp ${name}_guest`));
}

/** A label in the middle of one function, which another calls or jumps to with a loaded pointer. */
function handedLabel(out, name) {
  const [target, pointer, total] = out.borrow(3);
  const [label, slot] = [out.label(), out.data('.data', ['.quad 0'])];
  const operand = out.dice.pick([target, `${slot}(%rip)`]);
  out.define(`${name}_taker`, () => {
    out.emit(`mov pointer(%rip), ${pointer}`);
    out.emit(...out.dice.pick([[`call *${operand}`, 'ret'], [`jmp *${operand}`]]));
  });
  out.define(name, () => {
    out.emit(`lea ${label}(%rip), ${target}`, `mov ${target}, ${slot}(%rip)`, `call ${name}_taker`);
    out.emit(...out.dice.pick([['ret'], [`lea numbers(%rip), ${pointer}`]]));
    // An instruction that a pointer names may be refused a fence, so the sink is not the first.
    out.emit(`${label}:`, `not ${total}`, `add (${pointer}), ${total}`);
    out.giveBack([target, pointer]);
    out.emit('ret');
  });
}

/** No register is free at the jump. */
function jumpThroughMemory(out, name) {
  const [spare] = out.borrow(1);
  const labels = [out.label(), out.label()];
  const slot = out.dice.pick(['-24(%rsp)', '-120(%rsp)', `${out.data('.data', ['.quad 0'])}(%rip)`]);
  out.define(name, () => {
    out.emit(`lea ${labels[0]}(%rip), ${spare}`, 'testb $1, round(%rip)', 'jz 1f', `lea ${labels[1]}(%rip), ${spare}`);
    out.emit('1:', `mov ${spare}, ${slot}`);
    out.giveBack([spare]);
    const read = out.stash([]);
    out.emit(`jmp *${slot}`);
    for (const label of labels) {
      out.emit(`${label}:`);
      read();
      out.work();
      out.emit('ret');
    }
  });
}

/** No register is free at the call or the tail call, and the carry flag is an argument too. */
function callThroughMemory(out, name) {
  const [one, other] = out.borrow(2);
  const slot = `${out.data(out.dice.pick(['.data', out.pointerSection]), [`.quad ${name}_callee`])}(%rip)`;
  const compare = `cmp ${one}, ${other}`;
  out.define(`${name}_callee`, () => {
    out.emit(`adc ${one}, ${other}`);
    out.work();
    out.emit('ret');
  });
  const ways = [
    [compare, `call *${slot}`, 'ret'],
    [compare, `jmp *${slot}`],
    [`push ${slot}`, `push ${one}`, compare, 'call *8(%rsp)', `pop ${one}`, 'add $8, %rsp', 'ret'],
  ];
  out.define(name, () => out.emit(...out.dice.pick(ways)));
}

/** The program is a list of labels. */
function threadedCode(out, name) {
  const borrowed = out.borrow(1);
  const [next] = borrowed;
  const [labels, halt] = [times(out.dice.between(2, 5), () => out.label()), out.label()];
  const program = out.data('.data', [`.quad ${[...out.dice.shuffled([...labels, ...labels]), halt]}`]);
  const dispatch = [`add $8, ${next}`, `jmp *-8(${next})`];
  const start = out.dice.pick([`lea ${program}(%rip)`, `mov ${out.data('.data', [`.quad ${program}`])}(%rip)`]);
  out.define(name, () => {
    out.emit(`${start}, ${next}`, ...dispatch);
    for (const label of labels) {
      out.emit(`${label}:`);
      out.work(borrowed);
      out.emit(...dispatch);
    }
    out.emit(`${halt}:`);
    out.giveBack(borrowed);
    out.emit('ret');
  });
}

/** The callee gives back a loaded pointer, in a register and by a way that no ABI has. */
function privateConvention(out, name) {
  const borrowed = out.borrow(3);
  const [link, pointer, total] = borrowed;
  const [callee, back] = [`${name}_callee`, out.label()];
  const [call, leave] = out.dice.pick([
    [[`lea ${back}(%rip), ${link}`, `jmp ${callee}`, `${back}:`], [`jmp *${link}`]],
    [[`call ${callee}`], [`pop ${link}`, `jmp *${link}`]],
    [
      [`push ${total}`, `call ${callee}`],
      [`add 8(%rsp), ${total}`, 'ret $8'],
    ],
    [
      [`call ${callee}`, 'jc 1f', `not ${total}`, '1:'],
      ['btq $0, round(%rip)', 'ret'],
    ],
  ]);
  out.define(callee, () => {
    out.work(borrowed);
    out.emit(`mov pointer(%rip), ${pointer}`, ...leave);
  });
  out.define(name, () => {
    out.emit(...call, `add (${pointer}), ${total}`);
    out.giveBack([link, pointer]);
    out.emit('ret');
  });
}

/** One function runs into the next, which is also called. */
function fallThrough(out, name) {
  const [pointer, total] = out.borrow(2);
  out.define(name, () =>
    out.emit(`lea numbers(%rip), ${pointer}`, `call ${name}_rest`, `mov pointer(%rip), ${pointer}`),
  );
  out.define(`${name}_rest`, () => {
    out.emit(`add (${pointer}), ${total}`);
    out.giveBack([pointer]);
    out.emit('ret');
  });
}

function repeatedCompare(out, name) {
  const compare = out.dice.pick(['repe cmpsb', 'repne cmpsb', 'repne scasb', 'repe cmpsw']);
  out.define(name, () => {
    out.emit('lea numbers(%rip), %rsi', 'mov pointer(%rip), %rdi', 'mov round(%rip), %rcx', 'cmp %rax, %rdx');
    out.emit(compare, 'adc %rcx, %rdx');
    out.giveBack(['%rsi', '%rdi']);
    out.emit('ret');
  });
}

export const SHAPES = [
  table,
  table,
  table,
  sharedTable,
  handedLabel,
  jumpThroughMemory,
  callThroughMemory,
  threadedCode,
  privateConvention,
  fallThrough,
  repeatedCompare,
];
