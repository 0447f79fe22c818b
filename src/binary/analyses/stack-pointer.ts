// Stack-pointer analysis.
//
// Question: does %rsp point to a stack before this instruction, so that a rewrite may push? At an enclave's entry the
// host chooses %rsp, and a push is then a write to wherever the attacker likes:
//
//   entry: jmpq *(%rbx)               none: this code switches stacks before it uses the one that it came with
//   ...    movq %gs:8, %rsp
//          movq (%rdi), %rax          assumed: %rsp was loaded, so it is probably a stack
//          pushq %rbp
//          movq (%rdi), %rax          known: the program has pushed there itself
//
// Guarantee: the answer is the worst over every path through the graph, indirect edges included. A rewrite pushes
// nothing where it is `none`, and gives a warning where it is `assumed`.
//
// It is a forward analysis. The lattice is the three answers, from best to worst.
import { isDispatch } from '../cfg/cfg.js';
import type { BinaryContext } from '../cfg/context.js';
import { forward } from '../dataflow/directions.js';
import { ON_SOME_PATH, type Lattice } from '../dataflow/lattices.js';
import { Solver } from '../dataflow/solver.js';
import { isCall, isMove, isPush } from '../decode/form.js';
import type { Instruction } from '../module/instruction.js';
import { replacesStack, restoresStackFromFrame } from './idioms.js';

/** From best to worst. */
export const Stack = { known: 0, assumed: 1, none: 2 } as const;
export type Stack = (typeof Stack)[keyof typeof Stack];

const UNREACHED = -1;
type State = Stack | typeof UNREACHED;

const WORST_STACK: Lattice<State> = { bottom: UNREACHED, join: (old, added) => (added > old ? added : old) };

/** What the analysis needs to know of a routine. */
interface RoutineEntry {
  readonly entry: number;
  readonly exposed: boolean;
  readonly isAddressTaken: boolean;
}

const usesStack = ({ form }: Instruction): boolean => isCall(form) || isPush(form);

/** Whether it copies what may be a pointer, as opposed to a plain number or the result of arithmetic. */
function copiesPointer({ form, constant }: Instruction): boolean {
  const isPlainNumber = form.immediate !== undefined && constant === undefined;
  const { operation } = form;
  const isCopy = isMove(form) || operation === 'load-address' || operation === 'exchange' || operation === 'pop';
  return isCopy && !isPlainNumber;
}

/** The transfer function. */
function stackAfter(instruction: Instruction, before: State): State {
  if (usesStack(instruction)) return Stack.known;
  if (replacesStack(instruction.form)) return copiesPointer(instruction) ? Stack.assumed : Stack.none;
  return restoresStackFromFrame(instruction.form) ? WORST_STACK.join(before, Stack.assumed) : before;
}

/**
 * Whether, on some path from the entry, the function switches stacks before it has used the one that it came with. Such
 * code does not trust that one. The state of this small analysis is whether the first stack is still unused.
 */
function distrustsItsStack({ cfg, code, functions }: BinaryContext, entry: number): boolean {
  const fn = functions.at(entry);
  const staysUnused = (instruction: Instruction): boolean =>
    !usesStack(instruction) && functions.at(instruction.address) === fn;
  const solver = new Solver(forward(cfg, ON_SOME_PATH, staysUnused), [[code.at(entry), true]]);
  for (let node = solver.step(); node; node = solver.step())
    if (!isDispatch(node) && replacesStack(node.form)) return true;
  return false;
}

function stackAtEntry(context: BinaryContext, { entry, exposed, isAddressTaken }: RoutineEntry): Stack {
  if (exposed && distrustsItsStack(context, entry)) return Stack.none;
  // Only a direct call from this file is seen to have used the stack.
  return exposed || isAddressTaken ? Stack.assumed : Stack.known;
}

/** Analyses the whole file, and returns a function that gives the state before any instruction. */
export function findStacks(
  context: BinaryContext,
  routines: Iterable<RoutineEntry>,
): (instruction: Instruction) => Stack {
  const solver = new Solver(forward(context.cfg, WORST_STACK, stackAfter));
  for (const routine of routines) solver.add(context.code.at(routine.entry), stackAtEntry(context, routine));
  solver.run();
  return (instruction) => {
    const state = solver.stateAt(instruction);
    return state === UNREACHED ? Stack.assumed : state;
  };
}
