// Each edge of the control-flow graph has a kind, and the graph answers for both of its ends.
import { expect, test } from '@jest/globals';
import { recoveryTools } from '../../helpers/recovery.js';
import { scratchFolder } from '../../helpers/run.js';

const { recover } = recoveryTools(scratchFolder());

const KINDS = ['fall-through', 'branch', 'exception', 'fault'];

function edgesFrom({ cfg, at, labelAt }, label) {
  const targets = KINDS.map((kind) => [kind, cfg.target(at(label), kind)]).filter(([, target]) => target);
  for (const [kind, target] of targets) expect(cfg.sources(target, kind)).toContain(at(label));
  return Object.fromEntries(targets.map(([kind, target]) => [kind, labelAt(target.address)]));
}

test('a conditional branch has two edges, a jump one, and a return an exit', () => {
  const graph = recover('FN f; choose: jz taken; skip: jmp end; taken: nop; end: ret');
  expect(edgesFrom(graph, 'choose')).toEqual({ 'fall-through': 'skip', branch: 'taken' });
  expect(edgesFrom(graph, 'skip')).toEqual({ branch: 'end' });
  expect(edgesFrom(graph, 'end')).toEqual({});
  const { cfg, at } = graph;
  expect(['choose', 'end'].map((label) => cfg.exitOf(at(label)))).toEqual([undefined, 'return']);
  expect(['taken', 'end'].map((label) => cfg.isFallenInto(at(label)))).toEqual([false, true]);
});

test('a call has edges to its return address and its landing pad, and none to its callee', () => {
  const graph = recover(`FN f; .cfi_startproc; .cfi_lsda 0x1b, .Ltable
    site: call g; back: ret; pad: ud2; .cfi_endproc; .size f, .-f; LOCAL g; ret
    .section .gcc_except_table,"a"; .Ltable: .byte 0xff, 0xff, 1, 4, site - f - 3, back - site, pad - f - 3, 0`);
  expect(edgesFrom(graph, 'site')).toEqual({ 'fall-through': 'back', exception: 'pad' });
  expect(graph.cfg.isEntered(graph.at('g'))).toBe(true);
});

test('a call that only pushes its address is a branch', () => {
  expect(edgesFrom(recover('FN f; site: call here; here: pop %rax; ret'), 'site')).toEqual({ branch: 'here' });
});

test('an instruction that a table of faults names has an edge to its handler', () => {
  const graph = recover(`FN f; load: mov (%rdi),%rax; done: ret; handler: ret
    .section __ex_table,"a"; .quad load, handler`);
  expect(edgesFrom(graph, 'load')).toEqual({ 'fall-through': 'done', fault: 'handler' });
});

test("a function's indirect jumps share one dispatch node, which leads to all its labels", () => {
  const { cfg, at, labelAt } = recover(`FN f; first: jmp *.Lone(,%rdi,8); a: nop; second: jmp *.Ltwo(,%rsi,8); b: ret
    .section .rodata; .Lone: .quad a; .Ltwo: .quad b`);
  const dispatch = cfg.dispatchOf(at('first'));
  expect(cfg.dispatchOf(at('second'))).toBe(dispatch);
  expect(cfg.successors(at('first'))).toEqual([dispatch]);
  expect(cfg.successors(dispatch).map(({ address }) => labelAt(address))).toEqual(['a', 'b']);
  expect(cfg.directSuccessors(at('first'))).toEqual([]);
});

test('straight-line code ends at a join, and at a label that an indirect jump may reach', () => {
  const before = (text) => {
    const { cfg, at, labelAt } = recover(text);
    return Array.from(cfg.straightLineBefore(at('end')), ({ address }) => labelAt(address));
  };
  expect(before('FN f; jz b; a: nop; b: nop; c: nop; end: ret')).toEqual(['c', 'b']);
  const table = '.section .rodata; .Lt: .quad a, c';
  expect(before(`FN f; jmp *.Lt(,%rdi,8); a: nop; b: nop; c: nop; end: ret; ${table}`)).toEqual(['c']);
});
