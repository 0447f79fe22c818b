// The kinds of address arithmetic in a generated assembly program. Each defines the function `name` in the file `out`, and
// may write to a second file, `other`. No result depends on where code lies, and every branch goes to the start of an
// instruction.
import { AddressWriter, joined, RETURN, sized } from './address-writer.mjs';
import { ROUNDS } from './assembly-shapes.mjs';
import { times } from './dice.mjs';

/** Makes a shape from a function that defines the body. The entry comes before it or after it. */
function shapeOf(writeBody) {
  const shape = (out, name, other) => {
    const writer = new AddressWriter(out, name);
    const isEntryFirst = out.dice.oneIn(2);
    if (isEntryFirst) writer.writeEntry();
    writeBody(writer, other);
    if (!isEntryFirst) writer.writeEntry();
  };
  return Object.defineProperty(shape, 'name', { value: writeBody.name });
}

/**
 * Eight bytes that decode as `int3`, as `nop`, as zeros, and as one long `nop`. None is `ret`: nothing tells a table of those
 * from unprotected code, so --strict rightly fails on one that has no reference of its own.
 */
const LIKE_CODE = ['0xcccccccccccccccc', '0x9090909090909090', '0', '0x0000000000841f0f'];

const TABLE_SIZE = 8 * ROUNDS;

/** The line that defines one 8-byte number for each round. */
function numbers(dice) {
  const same = dice.pick(LIKE_CODE);
  const random = () => BigInt(dice.below(2 ** 32)) * BigInt(dice.below(2 ** 31));
  return `.quad ${times(ROUNDS, dice.pick([random, random, () => same, () => dice.pick(LIKE_CODE)]))}`;
}

/** The places for data, in the order of their addresses. Data `between` has a function on each side. */
const PLACES = ['before', 'inside', 'atEnd', 'between', 'after'];

/** Defines the body, with each of `tables`, which are lists of lines, at a different place in or near it. */
function defineAmongData(writer, tables, writeReads) {
  const { out, dice } = writer;
  const places = dice.shuffled(PLACES);
  const tableAt = (place) => tables[places.indexOf(place)] ?? [];
  const neighbour = `${writer.name}_neighbour`;
  const hasNeighbour = tableAt('between').length > 0;
  out.emit(...tableAt('before'));
  out.define(writer.body, () => {
    writer.emitSteps();
    if (tableAt('inside').length > 0) {
      const past = out.label();
      out.emit(`jmp ${past}`, ...tableAt('inside'), `${past}:`);
    }
    writeReads();
    writer.emitSteps();
    out.emit(hasNeighbour ? `jmp ${neighbour}` : 'ret', ...tableAt('atEnd'));
  });
  out.emit(...tableAt('between'));
  if (hasNeighbour) out.define(neighbour, () => out.emit(...writer.steps().lines, 'ret'));
  out.emit(...tableAt('after'));
}

/** A table of numbers for the text section. Its label is local to the assembler, or is a symbol. */
function textTable({ out, dice, name }, suffix, alignment = dice.pick([1, 8, 16])) {
  const label = dice.oneIn(2) ? out.label() : `${name}_${suffix}`;
  return { label, lines: [`.balign ${alignment}`, `${label}:`, numbers(dice)] };
}

/** A table among the code. With a bias, the address that the code takes lies outside it: `lea table-40(%rip), %rax`. */
function tableInText(writer) {
  const { out, dice, index, base, total } = writer;
  const table = textTable(writer, 'table');
  const bias = dice.pick([0, 0, 1, 5, 16, -9, -12]);
  defineAmongData(writer, [table.lines], () => {
    writer.emitIndex(ROUNDS);
    writer.emitBase(bias === 0 ? table.label : `${table.label}-(${8 * bias})`);
    const inIndex = [`add $${bias}, ${index}`, `add (${base},${index},8), ${total}`];
    const inDisplacement = [`add ${8 * bias}(${base},${index},8), ${total}`];
    out.emit(...dice.pick([inIndex, inDisplacement]));
  });
}

/** A constant that `movdqa` reads, which faults if the constant loses its alignment. */
function alignedMask(writer) {
  const { out, dice, index, base, total } = writer;
  const mask = textTable(writer, 'mask', dice.pick([16, 32, 64]));
  defineAmongData(writer, [mask.lines], () => {
    const offset = dice.pick([0, 0, 16, 48]);
    const isDirect = dice.oneIn(2);
    if (!isDirect) writer.emitBase(mask.label);
    const operand = isDirect ? `${mask.label}+${offset}(%rip)` : `${offset}(${base})`;
    out.emit(`movdqa ${operand}, %xmm0`, `movq %xmm0, ${index}`, `add ${index}, ${total}`);
  });
}

/** Reads this round's entry of the table `first`, and of the table that lies `distance` bytes from it. */
function readBothTables(writer, first, distance) {
  const { out, dice, index, base, total } = writer;
  writer.emitIndex(ROUNDS);
  writer.emitBase(first);
  out.emit(`lea (${base},${index},8), ${base}`, `xor (${base}), ${total}`);
  const ways = [
    [`add ${distance}(${base}), ${total}`],
    [`add $${distance}, ${base}`, `add (${base}), ${total}`],
    [`mov $${distance}, ${index}`, `add (${base},${index}), ${total}`],
  ];
  out.emit(...dice.pick(ways));
}

/** A second table is reached from the first, by the difference of their labels. */
function secondTable(writer) {
  const first = textTable(writer, 'first');
  const second = textTable(writer, 'second');
  defineAmongData(writer, [first.lines, second.lines], () =>
    readBothTables(writer, first.label, `${second.label}-${first.label}`),
  );
}

/** A second table has no label. It is reached by a literal distance, across a function. */
function secondTableByLiteral(writer) {
  const { out, dice, name } = writer;
  const first = textTable(writer, 'first');
  const between = joined([writer.steps(), RETURN]);
  out.emit(...first.lines);
  out.define(`${name}_between`, () => out.emit(...between.lines));
  out.emit(numbers(dice));
  out.define(writer.body, () => {
    readBothTables(writer, first.label, TABLE_SIZE + between.size);
    out.emit(`jmp ${name}_between`);
  });
}

/** Slots of one size, of which only the first has a label. Each returns, or jumps to the code after the last. */
function fixedSlots(writer) {
  const { out, dice } = writer;
  const [first, join] = times(2, () => out.label());
  const count = dice.pick([3, 4, 8]);
  const isAligned = dice.oneIn(2);
  const size = isAligned ? dice.pick([32, 64]) : dice.pick([16, 17, 24, 32]);
  const slot = () => {
    if (isAligned) return [...writer.step().lines, dice.pick(['ret', `jmp ${join}`]), `.balign ${size}`];
    const code = joined([writer.step(), RETURN]);
    return [...code.lines, ...writer.padding(size - code.size).lines];
  };
  out.define(writer.body, () => {
    writer.emitIndex(count);
    writer.emitScale(size);
    writer.emitBase(first);
    writer.emitBranchToSum({ mayCall: true });
    out.emit(...(isAligned ? [`.balign ${size}`] : []), `${first}:`, ...times(count, slot).flat());
    if (isAligned) out.emit(`${join}:`, ...writer.step().lines, 'ret');
  });
}

/** Duff's device: each slot falls through to the next. A slot may be one instruction, which is shorter than a near jump. */
function fallThroughSlots(writer) {
  const { out, dice, index } = writer;
  const [first, end] = times(2, () => out.label());
  const count = dice.pick([4, 5, 8]);
  const slots = times(count, dice.pick([() => writer.step(), () => writer.nextNode()]));
  const countsFromEnd = dice.oneIn(3);
  out.define(writer.body, () => {
    writer.emitIndex(count);
    writer.emitScale(slots[0].size);
    if (countsFromEnd) out.emit(`neg ${index}`);
    writer.emitBase(countsFromEnd ? end : first);
    writer.emitBranchToSum({ mayCall: false });
    out.emit(`${first}:`, ...joined(slots).lines, `${end}:`, ...writer.addNode().lines, 'ret');
  });
}

/** The widths of a table of signed offsets. */
const WIDTHS = [
  { size: 2, directive: '.short', load: 'movswq' },
  { size: 4, directive: '.long', load: 'movslq' },
  { size: 8, directive: '.quad', load: 'movq' },
];
const BYTE = { size: 1, directive: '.byte', load: 'movzbq' };

/** Defines the body, which branches to `origin` plus one of `entries`. The cases follow it, and so may the table. */
function branchByOffsets(writer, { origin, entries, width }, caseLines) {
  const { out, dice, index, base } = writer;
  const table = out.label();
  const tableLines = [`${width.directive} ${dice.shuffled(entries)}`];
  const isInText = dice.oneIn(3);
  if (!isInText) out.data(dice.pick(['.rodata', '.data']), tableLines, table);
  out.define(writer.body, () => {
    writer.emitIndex(entries.length);
    out.emit(`lea ${table}(%rip), ${base}`, `${width.load} (${base},${index},${width.size}), ${index}`);
    writer.emitBase(origin);
    writer.emitBranchToSum({ mayCall: true });
    out.emit(...caseLines, ...(isInText ? [`${table}:`, ...tableLines] : []));
  });
}

/** A table of numbers, which are the offsets of cases that have no labels: `.byte 0, 13, 38`. */
function literalOffsets(writer) {
  const { out, dice } = writer;
  const origin = out.label();
  const { offsets, lines } = writer.cases(dice.between(3, 5));
  const width = dice.pick([BYTE, ...WIDTHS]);
  branchByOffsets(writer, { origin, entries: offsets, width }, [`${origin}:`, ...lines]);
}

/** A table of differences, which the assembler resolves: `.short .Lcase-.Lorigin`. */
function labelDifferences(writer) {
  const { out, dice } = writer;
  const labels = times(dice.between(3, ROUNDS), () => out.label());
  const origin = dice.pick(labels);
  const lines = labels.flatMap((label) => [`${label}:`, ...writer.steps().lines, ...(dice.oneIn(4) ? [] : ['ret'])]);
  const entries = labels.map((label) => `${label}-${origin}`);
  branchByOffsets(writer, { origin, entries, width: dice.pick(WIDTHS) }, [...lines, 'ret']);
}

/** In odd rounds, the address of a loop's head is adjusted in its register, so that the loop skips its first steps. */
function adjustedLabel(writer) {
  const { out, dice, index, base } = writer;
  const [long, short, chosen, done] = times(4, () => out.label());
  const skipped = writer.steps();
  const distance = dice.pick([skipped.size, `${short}-${long}`]);
  const adjust = dice.pick([`add $${distance}, ${base}`, `lea ${distance}(${base}), ${base}`]);
  out.define(writer.body, () => {
    writer.emitBase(long);
    out.emit('testb $1, round(%rip)', `jz ${chosen}`, adjust, `${chosen}:`, `mov $3, ${index}`, `jmp *${base}`);
    out.emit(`${long}:`, ...skipped.lines, `${short}:`, ...writer.step().lines);
    out.emit(`dec ${index}`, `jz ${done}`, `jmp *${base}`, `${done}:`, 'ret');
  });
}

/** A callee takes its return address off the stack, and goes back to it unchanged. */
function poppedReturn(writer) {
  const { out, dice, base, name } = writer;
  const leave = dice.pick([[`jmp *${base}`], [`push ${base}`, 'ret'], [`mov ${base}, -16(%rsp)`, 'jmp *-16(%rsp)']]);
  out.define(`${name}_callee`, () => out.emit(`pop ${base}`, ...writer.steps().lines, ...leave));
  out.define(writer.body, () => {
    for (let calls = dice.between(1, 3); calls > 0; calls--) out.emit(`call ${name}_callee`, ...writer.step().lines);
    out.emit('ret');
  });
}

/** A call jumps over a table, and its return address is popped as the table's address. */
function callOverData(writer) {
  const { out, dice, index, base, total } = writer;
  const past = out.label();
  out.define(writer.body, () => {
    writer.emitSteps();
    writer.emitIndex(ROUNDS);
    out.emit(`call ${past}`, numbers(dice), `${past}:`, `pop ${base}`, `add (${base},${index},8), ${total}`, 'ret');
  });
}

/** Defines a function in the second file for the first to call. */
function defineInOther(other, name, lines) {
  other.emit('.text', `.globl ${name}`, `.type ${name}, @function`, `${name}:`, ...lines, `.size ${name}, .-${name}`);
}

/**
 * Only the second file knows the offsets of the first file's cases, as in an interpreter whose dispatch table is filled by
 * other code. It gives the offset or the whole address, and the first file branches there.
 */
function offsetsInOtherFile(writer, other) {
  const { out, dice, index, base, name } = writer;
  const origin = `${name}_cases`;
  const { offsets, lines } = writer.cases(dice.between(3, 5));
  const readOffset = () => [
    `lea ${other.data('.rodata', [`.short ${offsets}`])}(%rip), ${base}`,
    `movzwq (${base},${index},2), ${index}`,
  ];
  const readPointer = () => [
    `lea ${other.data(other.pointerSection, [`.quad ${offsets.map((offset) => `${origin}+${offset}`)}`])}(%rip), ${base}`,
    `mov (${base},${index},8), ${base}`,
  ];
  const addOrigin = () => [...readOffset(), `lea ${origin}(%rip), ${base}`, `add ${index}, ${base}`];
  const lookUp = dice.pick([readOffset, readPointer, addOrigin]);
  defineInOther(other, `${name}_look_up`, [...lookUp(), 'ret']);
  out.define(writer.body, () => {
    writer.emitIndex(offsets.length);
    out.emit(`call ${name}_look_up`);
    if (lookUp !== readOffset) return out.emit(`jmp *${base}`);
    out.emit(`lea ${origin}(%rip), ${base}`);
    return writer.emitBranchToSum({ mayCall: true });
  });
  out.emit(`.globl ${origin}`);
  out.define(origin, () => out.emit(...lines));
}

/** The first file exports a table of label differences and their origin. The second file adds them, and jumps. */
function branchInOtherFile(writer, other) {
  const { out, dice, index, base, name } = writer;
  const [origin, table] = ['cases', 'offsets'].map((suffix) => `${name}_${suffix}`);
  const labels = times(dice.between(3, 5), () => out.label());
  out.emit(`.globl ${origin}`, `.globl ${table}`);
  out.data('.rodata', [`.long ${labels.map((label) => `${label}-${origin}`)}`], table);
  const readOffset = [`lea ${table}(%rip), ${base}`, `movslq (${base},${index},4), ${index}`];
  const jump = [`lea ${origin}(%rip), ${base}`, `add ${index}, ${base}`, `jmp *${base}`];
  defineInOther(other, `${name}_dispatch`, [...readOffset, ...jump]);
  out.define(writer.body, () => {
    writer.emitIndex(labels.length);
    out.emit(`jmp ${name}_dispatch`);
  });
  out.define(origin, () => out.emit(...labels.flatMap((label) => [`${label}:`, ...writer.steps().lines, 'ret'])));
}

/** The second file subtracts the addresses of two functions as it runs, and the first adds the difference back. */
function differenceInOtherFile(writer, other) {
  const { out, dice, index, base, name } = writer;
  const [origin, target] = ['origin', 'target'].map((suffix) => `${name}_${suffix}`);
  const subtract = [`lea ${target}(%rip), ${index}`, `lea ${origin}(%rip), ${base}`, `sub ${base}, ${index}`];
  defineInOther(other, `${name}_subtract`, [...subtract, 'ret']);
  const defineExported = (exported) => {
    out.emit(`.globl ${exported}`);
    out.define(exported, () => out.emit(...writer.steps().lines, 'ret'));
  };
  if (dice.oneIn(2)) defineExported(target);
  else defineInOther(other, target, [...writer.steps().lines, 'ret']);
  out.define(writer.body, () => {
    out.emit(`call ${name}_subtract`, `lea ${origin}(%rip), ${base}`);
    writer.emitBranchToSum({ mayCall: true });
  });
  defineExported(origin);
}

/** The second file reads a table that follows a function of the first, at a literal offset from that function. */
function tableReadFromOtherFile(writer, other) {
  const { out, dice, index, base, total, name } = writer;
  const exported = `${name}_exported`;
  const code = joined([writer.steps(), RETURN]);
  const read = [`lea ${exported}+${code.size}(%rip), ${base}`, `add (${base},${index},8), ${total}`];
  defineInOther(other, `${name}_read`, [...read, `jmp ${exported}`]);
  out.emit(`.globl ${exported}`);
  out.define(exported, () => out.emit(...code.lines));
  out.emit(numbers(dice));
  out.define(writer.body, () => {
    writer.emitIndex(ROUNDS);
    out.emit(`jmp ${name}_read`);
  });
}

/** The ways in which a callee adds `distance` to its return address. Each leaves the stack as it was. */
function adjustmentsBy({ index, base }, distance) {
  return [
    [`addq $${distance}, (%rsp)`],
    [`push ${index}`, `addq $${distance}, 8(%rsp)`, `pop ${index}`],
    ['push %rbp', 'mov %rsp, %rbp', `addq $${distance}, 8(%rbp)`, 'pop %rbp'],
    [`mov %rsp, ${base}`, `addq $${distance}, (${base})`],
    [`pop ${base}`, `add $${distance}, ${base}`, `push ${base}`],
    [`mov (%rsp), ${base}`, `lea ${distance}(${base}), ${base}`, `mov ${base}, (%rsp)`],
  ];
}

/** In odd rounds, a callee returns past the code that follows its call, which may be a short jump. */
function skipReturn(writer) {
  const { out, dice, name } = writer;
  const [unchanged, failed] = times(2, () => out.label());
  const skipped = dice.pick([writer.step(), sized(2, `jmp ${failed}`)]);
  const adjust = dice.pick(adjustmentsBy(writer, skipped.size));
  out.define(`${name}_callee`, () =>
    out.emit('testb $1, round(%rip)', `jz ${unchanged}`, ...adjust, `${unchanged}:`, 'ret'),
  );
  // Eight steps are within the reach of a short jump, but not with their fences.
  const far = joined(times(8, () => writer.step()));
  out.define(writer.body, () =>
    out.emit(`call ${name}_callee`, ...skipped.lines, ...far.lines, 'ret', `${failed}:`, ...writer.step().lines, 'ret'),
  );
}

/** A callee reads an argument that follows its call, and returns past it. */
function inlineArgument(writer) {
  const { out, dice, base, total, name } = writer;
  const returns = adjustmentsBy(writer, 8).map((adjust) => [...adjust, 'ret']);
  const leave = dice.pick([...returns, [`pop ${base}`, `add $8, ${base}`, `jmp *${base}`]]);
  out.define(`${name}_callee`, () => out.emit(`mov (%rsp), ${base}`, `add (${base}), ${total}`, ...leave));
  out.define(writer.body, () => {
    writer.emitSteps();
    out.emit(`call ${name}_callee`, `.quad ${dice.below(2 ** 31)}`, ...writer.step().lines, 'ret');
  });
}

/** A thunk gives its return address, as in 32-bit position-independent code, and the caller adds a table's distance. */
function programCounterThunk(writer) {
  const { out, index, base, total, name } = writer;
  const table = textTable(writer, 'table');
  const back = out.label();
  out.define(`${name}_thunk`, () => out.emit(`mov (%rsp), ${base}`, 'ret'));
  defineAmongData(writer, [table.lines], () => {
    writer.emitIndex(ROUNDS);
    out.emit(`call ${name}_thunk`, `${back}:`, `add $${table.label}-${back}, ${base}`);
    out.emit(`add (${base},${index},8), ${total}`);
  });
}

/** mirfence must harden all of these. */
export const ADDRESS_SHAPES = [
  tableInText,
  tableInText,
  alignedMask,
  secondTable,
  secondTableByLiteral,
  fixedSlots,
  fixedSlots,
  fallThroughSlots,
  fallThroughSlots,
  literalOffsets,
  labelDifferences,
  adjustedLabel,
  poppedReturn,
  callOverData,
  offsetsInOtherFile,
  branchInOtherFile,
  differenceInOtherFile,
  tableReadFromOtherFile,
].map(shapeOf);

/** These adjust a return address, so mirfence may refuse them. */
export const RETURN_ADDRESS_SHAPES = [skipReturn, skipReturn, inlineArgument, programCounterThunk].map(shapeOf);
