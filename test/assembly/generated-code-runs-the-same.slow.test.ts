// Generated assembly does the same before and after hardening: to every register, the flags and memory.
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { assemblyRunner, exported, NO_EXECUTABLE_STACK, ROUTES } from '../helpers/run-assembly.js';
import { scratchFolder } from '../helpers/run.js';

const runBoth = assemblyRunner(scratchFolder());

// %rdi stays the table of pointers, %rsi and %r8 hold pointers, and %rcx counts.
const data = fc.constantFrom('%rax', '%rbx', '%rdx', '%rbp', '%r9', '%r10', '%r11', '%r12');
const base = fc.constantFrom('%rsi', '%r8');
const slot = fc.nat(15).map((index) => 8 * index);
const redZone = fc.integer({ min: 3, max: 16 }).map((index) => -8 * index);
const condition = fc.constantFrom('e', 'ne', 'b', 'ae', 's', 'l', 'p');
const shape = (...parts) => fc.tuple(...parts.slice(0, -1)).map((values) => parts.at(-1)(...values));

const simple = fc.oneof(
  shape(slot, base, (at, to) => `mov ${at}(%rdi),${to}`),
  shape(
    fc.constantFrom('mov', 'add', 'adc', 'sbb', 'cmp', 'cmovb'),
    slot,
    base,
    data,
    (op, at, from, to) => `${op} ${at}(${from}),${to}`,
  ),
  shape(fc.constantFrom('mov', 'add', 'xchg'), data, slot, base, (op, from, at, to) => `${op} ${from},${at}(${to})`),
  shape(fc.constantFrom('add', 'sbb', 'xchg'), data, data, (op, from, to) => `${op} ${from},${to}`),
  shape(data, base, (index, from) => `and $63,${index}; add (${from},${index}),%r13`),
  fc.constantFrom(
    '.byte 0x48,0x8b,0x77,0x08,0x48,0x03,0x06',
    'lock\nincq (%rsi)',
    'USE %rsi',
    'USE %r8',
    '.p2align 4',
    'lfence',
  ),
  shape(
    fc.constantFrom('repe cmpsb', 'repne cmpsw', 'repe scasb'),
    (op) => `push %rcx; push %rdi; mov %r8,%rdi; ${op}; lea (%rdi,%rcx),%r14; pop %rdi; pop %rcx`,
  ),
);

/** `@` stands for a prefix of labels that is the construct's own. */
const { block } = fc.letrec((tie) => ({
  block: fc.array(fc.oneof({ depthSize: 'small', maxDepth: 3 }, simple, simple, tie('construct')), { maxLength: 6 }),
  construct: fc.oneof(
    shape(condition, tie('block'), tie('block'), (when, a, b) => [`j${when} @else`, a, 'jmp @end; @else:', b, '@end:']),
    shape(tie('block'), (body) => ['push %rcx; mov $2,%ecx; @again:', body, 'loop @again; pop %rcx']),
    shape(tie('block'), (body) => ['jrcxz @end', body, '@end:']),
    shape(tie('block'), (body) => ['jmp @call; @helper:', body, 'ret; @call: call @helper']),
    shape(tie('block'), (body) => [
      'jmp @call; @helper:',
      body,
      '.byte 0xf3,0xc3; @call: call *@slot(%rip)',
      '.pushsection .data; @slot: .quad @helper; .popsection',
    ]),
    shape(data, redZone, simple, simple, (kept, at, a, b) => [
      `mov ${kept},${at}(%rsp); jmp *@table(,%rcx,8); @a: add ${at}(%rsp),%r15`,
      a,
      'jmp @end; @b:',
      b,
      '@end: .pushsection .rodata; @table: .quad @a,@b,@b,@a; .popsection',
    ]),
    shape(fc.integer({ min: 1, max: 4 }), simple, simple, (count, a, b) => [`.rept ${count}`, a, b, '.endr']),
  ),
}));

function programOf(bodies) {
  let constructs = 0;
  const lines = (parts) => {
    const prefix = `.L${constructs++}`;
    return parts.map((part) => (Array.isArray(part) ? lines(part) : part.replaceAll('@', prefix))).join('\n');
  };
  // A short branch that is out of reach as written is the generator's fault, so each goes through a long one.
  const reaching = (text) => text.replace(/\b(loop|jrcxz) (\.L\w+)/g, '$1 8f; jmp 9f; 8: jmp $2; 9:');
  const functions = bodies.map((body, index) => exported(`f${index}`, `mov (%rdi),%r8\n${reaching(lines(body))}\nret`));
  return `.macro USE r\nadd (\\r),%r12\n.endm\n.text\n${functions.join('')}${NO_EXECUTABLE_STACK}`;
}

const FUNCTIONS_PER_RUN = 100;

test.each(Object.keys(ROUTES).map((route, index) => [route, index]))(
  'generated assembly runs as before through %s',
  (route, index) => {
    const numRuns = Math.ceil(Number(process.env.PROPERTY_RUNS ?? 200) / FUNCTIONS_PER_RUN);
    const programs = fc.array(block, { minLength: FUNCTIONS_PER_RUN, maxLength: FUNCTIONS_PER_RUN });
    const property = fc.property(programs, (bodies) => {
      const { plain, hardened } = runBoth(
        programOf(bodies),
        bodies.map((_, each) => `f${each}`),
        route,
      );
      expect(plain.split('\n')).toHaveLength(8 * FUNCTIONS_PER_RUN + 1);
      expect(hardened).toBe(plain);
    });
    fc.assert(property, { seed: 551 + index, numRuns, endOnFailure: true });
  },
);
