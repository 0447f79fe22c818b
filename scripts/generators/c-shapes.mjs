// The kinds of control flow in a generated C program. Each defines the function `name`, and whatever that needs.
// `unit` has the dice, the compiler, `head(name)`, which begins a definition, and `apart`, which prevents inlining.
import { PARAMETERS, Values } from './c-values.mjs';
import { times } from './dice.mjs';

/** The selectors that main passes are those below this. No table has more entries. */
export const SELECTORS = 10;

function switchOn(unit, values, selector, depth = 0) {
  const { dice } = unit;
  const [count, first] = [dice.between(5, depth > 0 ? 6 : SELECTORS), dice.pick([0, 0, 1, 4, 100])];
  const isComplete = dice.oneIn(3);
  const body = () => {
    const kind = dice.below(12);
    if (kind === 0 && depth === 0) return `${switchOn(unit, values, values.any(), 1)} break;`;
    if (kind === 1) return `${values.any()} += rarely(${values.any()}); break;`;
    if (kind <= 4) return `return ${values.expression()};`;
    return `${values.statements()}${kind === 5 ? '' : ' break;'}`;
  };
  const numbers = times(count, (index) => first + index).filter(() => isComplete || !dice.oneIn(10));
  const cases = dice.shuffled(numbers).map((number) => `case ${number}: ${body()}`);
  return `switch ((${selector}) % ${isComplete ? count : count + 1} + (unsigned char)(zero + ${first})) {
    ${cases.join('\n')} break;
    default: ${isComplete ? '__builtin_unreachable();' : values.statements()}
  }`;
}

function switches(unit, name) {
  const { dice } = unit;
  const values = new Values(dice);
  const inLoop = () => `for (u64 i = 0; i <= (op & 1); i++) { ${switchOn(unit, values, 'op + i')} }`;
  const parts = times(dice.between(1, 2), () => (dice.oneIn(2) ? inLoop() : switchOn(unit, values, 'op')));
  return `${unit.head(name)} { ${values.declarations()}\n${parts.join('\n')}\nreturn ${values.sum()}; }`;
}

/**
 * Without PIE, the array's address less its bias lies in the table before it. The cases up to there overwrite the
 * registers that the others read.
 */
function switchBesideBiasedArray(unit, name) {
  const { dice } = unit;
  const values = new Values(dice, dice.between(4, 6));
  const [count, calls] = [dice.between(6, SELECTORS), dice.between(1, 3)];
  const bias = dice.oneIn(4) ? dice.between(1, 12) : count - calls;
  const cases = times(count, (index) => {
    const result = index < calls ? `${name}_six(${times(6, () => dice.below(9))}) + 1` : values.expression();
    return `case ${index}: return ${result};`;
  });
  return `static const u64 ${name}_weight[] = {${times(3, () => dice.below(1000))}};
    ${unit.apart} u64 ${name}_weigh(long size) { return ${name}_weight[size - ${bias}]; }
    ${unit.apart} u64 ${name}_six(u64 a, u64 b, u64 c, u64 d, u64 e, u64 f) { return a + b * c + d * e + f; }
    ${unit.head(name)} { ${values.declarations()}
      switch (op) { ${cases.join('\n')} }
      return ${name}_weigh(v0 % 3 + ${bias});
    }`;
}

/** Labelled pieces of code that each end with `dispatch`, and a last one that returns. */
function handlers({ dice }, values, dispatch) {
  const labels = times(dice.between(3, 7), (index) => `do${index}`);
  const isShared = dice.oneIn(2);
  const pieces = labels.map((label) => `${label}: ${values.statements()} ${isShared ? 'goto next;' : dispatch}`);
  return { labels, text: [`next: ${dispatch}`, ...dice.shuffled(pieces), `halt: return ${values.sum()};`].join('\n') };
}

/** Runs a byte code through a table of `entryOf(label)`. The code never names the table's holes. */
const interpreter = (type, entryOf, targetOf) => (unit, name) => {
  const { dice } = unit;
  const values = new Values(dice);
  const { labels, text } = handlers(unit, values, `goto *${targetOf('table[*ip++]')};`);
  const slots = dice.shuffled([...labels, 'halt', ...times(dice.below(4), () => undefined)]);
  const code = [...dice.shuffled([...labels, ...labels]), 'halt'].map((label) => slots.indexOf(label));
  return `unsigned char ${name}_code[] = {${code}};
    ${unit.head(name)} {
      static ${type} table[] = {${slots.map((label) => (label ? entryOf(label) : '0'))}};
      const unsigned char *ip = ${name}_code + op % ${code.length};
      ${values.declarations()}\n${text}
    }`;
};

const labelTable = (unit, name) =>
  interpreter(
    unit.dice.pick(['void *const', 'void *']),
    (label) => `&&${label}`,
    (entry) => entry,
  )(unit, name);

const labelDifferences = interpreter(
  'const int',
  (label) => `&&${label} - &&halt`,
  (entry) => `(&&halt + ${entry})`,
);

/** The labels leave their function, and come back as the program that it runs. */
function directThreading(unit, name) {
  const { dice } = unit;
  const values = new Values(dice, dice.between(5, 12));
  const { labels, text } = handlers(unit, values, 'goto **ip++;');
  const addresses = [...labels, 'halt'].map((label) => `&&${label}`);
  const constant = `static void *const table[] = {${addresses}};`;
  const escape = dice.pick([
    `${constant} ${name}_labels = table;`,
    `${constant} static void *const *volatile held = table; ${name}_labels = held;`,
    `static void *table[8]; ${addresses.map((each, index) => `table[${index}] = ${each};`).join(' ')} ${name}_labels = table;`,
  ]);
  const program = [...times(4, (index) => `(op + ${index}) % ${labels.length}`), labels.length];
  return `static void *const *volatile ${name}_labels;
    ${unit.apart} u64 ${name}_run(void *const *ip, const u64 *p, u64 v0, u64 v1, u64 v2, u64 v3) {
      if (!ip) { ${escape} return 0; }
      ${values.declarations()}\n${text}
    }
    ${unit.head(name)} {
      ${name}_run(0, p, 0, 0, 0, 0);
      void *program[] = {${program.map((index) => `${name}_labels[${index}]`)}};
      return ${name}_run(program, p, v0, v1, v2, v3);
    }`;
}

/** Its direct callers pass nothing loaded, and only the function itself takes its address. */
function selfTaking({ dice, head, apart }, name) {
  return `struct ${name}_state { void (*step)(struct ${name}_state *, const u64 *); u64 total; };
    static struct ${name}_state ${name}_state;
    static __attribute__((noinline)) void ${name}_step(struct ${name}_state *state, const u64 *item) {
      state->step = ${name}_step;
      state->total += item[${dice.below(8)}];
    }
    ${apart} void ${name}_start(void) { ${name}_step(&${name}_state, numbers); ${name}_step(&${name}_state, numbers + 8); }
    ${apart} void ${name}_repeat(__typeof__(${name}_step) *step, struct ${name}_state *state) {
      step(state, rows[0]); step(state, rows[1]); step(state, rows[2]);
    }
    ${head(name)} { ${name}_start(); ${name}_repeat(${name}_state.step, &${name}_state); return ${name}_state.total; }`;
}

function functionTable(unit, name) {
  const { dice } = unit;
  const values = new Values(dice);
  const [count, bias] = [dice.between(2, 4), dice.below(4)];
  const callee = (index) => {
    const own = new Values(dice, 4);
    return `static u64 ${name}_${index}(${PARAMETERS}) { ${own.declarations()} ${own.statements()} return ${own.sum()}; }`;
  };
  const call = () => `${name}_table[(zero + ${values.any()} % ${count} + ${bias}) - ${bias}](${values.arguments()})`;
  const tail = `${name}_table[op % ${count}](op, q, ${values.sum()}, v1, v2, v3)`;
  return `${times(count, callee).join('\n')}
    u64 (*${dice.pick(['const', ''])} ${name}_table[])(${PARAMETERS}) = {${times(count, (index) => `${name}_${index}`)}};
    ${unit.head(name)} { ${values.declarations()}
      v0 += ${call()}; ${values.statements()}
      if (op & 1) return ${tail};
      return ${values.sum()};
    }`;
}

/** Only the volatile values change between setjmp and longjmp. The C library does not keep to -ffixed-r11. */
function longJump(unit, name) {
  const values = new Values(unit.dice);
  return `static jmp_buf ${name}_back;
    ${unit.apart} u64 ${name}_fail(u64 op) { if (op % 3 == 0) longjmp(${name}_back, 1 + op); return op; }
    ${unit.head(name)} { ${values.declarations()}
      volatile u64 result = ${values.expression()}, saved = pinned;
      switch (setjmp(${name}_back)) {
        case 0: pinned = saved; result += ${name}_fail(op); break;
        case 1: case 7: result ^= ${values.expression()}; break;
        default: result += q[1];
      }
      pinned = saved;
      return result + ${values.sum()};
    }`;
}

function conventionsOf(compiler) {
  if (compiler === 'gcc') return ['ms_abi'];
  const recent = Number(compiler.split('-')[1]) >= 19 ? ['preserve_none'] : [];
  return ['ms_abi', 'preserve_most', 'preserve_all', 'regcall', 'vectorcall', ...recent];
}

/** The callee returns through a pointer, since older clangs lose the result of a preserve_most function. */
function oddConvention(unit, name) {
  const { dice } = unit;
  const attribute = `__attribute__((${dice.pick(conventionsOf(unit.compiler))}))`;
  const [caller, callee] = [new Values(dice), new Values(dice, dice.between(4, 10))];
  const parameters = `u64 *out, const u64 *p, double x, ${callee.names.map((each) => `u64 ${each}`)}`;
  const call = (target) =>
    `${target}(&out, q, (double)(${caller.any()} & 255), ${callee.names.map(() => caller.any())}); ${caller.any()} += out;`;
  const cases = times(6, (index) => `case ${index}: ${callee.statements()} break;`);
  const declaration = `static ${unit.apart} ${attribute} void ${name}_callee(${parameters})`;
  // vectorcall puts @@ in a name, which LLVM 14's assembler cannot read back. \1 keeps clang from changing one.
  return `${declaration} __asm__("${unit.compiler === 'gcc' ? '' : '\\1'}${name}_callee");
    ${declaration} {
      const u64 *q = rows[v0 & 3];
      switch (v1 % 7) { ${cases.join('\n')} }
      *out = ${callee.sum()} + (long)(x * 2) + pinned;
    }
    void (${attribute} *${name}_pointer)(${parameters}) = ${name}_callee;
    ${unit.head(name)} { ${caller.declarations()}
      u64 out;
      double kept = (double)(v1 & 1023);
      ${call(`${name}_callee`)} ${caller.statements()} ${call(`${name}_pointer`)}
      return ${caller.sum()} + (long)(kept * 3);
    }`;
}

/** gcc keeps values in any register that it sees a static callee leave alone. */
function liveAcrossCall(unit, name) {
  const { dice } = unit;
  const values = new Values(dice, 14);
  const cases = times(7, (index) => `case ${index}: return x * ${dice.between(2, 99)} + ${index};`);
  return `static __attribute__((noinline)) u64 ${name}_leaf(u64 op, u64 x) { switch (op) { ${cases.join('\n')} } return x; }
    ${unit.head(name)} { ${values.declarations()}
      ${times(2, (index) => `${values.any()} += ${name}_leaf(op + ${index}, ${values.any()}); ${values.statements()}`).join('\n')}
      return ${values.sum()};
    }`;
}

export const SHAPES = [
  switches,
  switches,
  switchBesideBiasedArray,
  switchBesideBiasedArray,
  labelTable,
  labelDifferences,
  directThreading,
  directThreading,
  selfTaking,
  functionTable,
  longJump,
  oddConvention,
  oddConvention,
  liveAcrossCall,
];
