// Whether the stack pointer points to a stack. At an enclave's entry the host chooses it, and a push is then a write
// for the attacker. So a rewrite adds none where there seems to be no stack, and says so where it assumes one.
import { successorsOf, type Instruction, type Labels } from '../module/disassembly.js';
import { isCall } from '../decode/forms.js';
import type { Program } from '../program.js';
import { isFromFrame, replacesStack } from './register-use.js';

/** From best to worst. */
export const Stack = { known: 0, assumed: 1, none: 2 } as const;
export type Stack = (typeof Stack)[keyof typeof Stack];

const usesStack = ({ form }: Instruction): boolean => isCall(form) || form.mnemonic.startsWith('push');

function stackAfter(instruction: Instruction, before: Stack): Stack {
  const { form, constant } = instruction;
  if (usesStack(instruction)) return Stack.known;
  if (!replacesStack(instruction))
    return isFromFrame(instruction) ? (Math.max(before, Stack.assumed) as Stack) : before;
  const isNumber = form.immediate !== undefined && constant === undefined;
  return /^(?:mov|lea|xchg|pop|cmov\w+)$/.test(form.mnemonic) && !isNumber ? Stack.assumed : Stack.none;
}

/** Code that takes another stack before it has used the one that it came with does not trust that one. */
function distrustsItsStack({ code, functions }: Program, entry: number): boolean {
  const seen = new Set([entry]);
  const dispatches = new Set<Labels | undefined>([undefined]);
  for (const address of seen) {
    const instruction = code.at(address);
    if (replacesStack(instruction)) return true;
    if (usesStack(instruction) || functions.at(address) !== functions.at(entry)) continue;
    const { dispatch } = instruction;
    for (const next of [...successorsOf(instruction), ...(dispatches.has(dispatch) ? [] : dispatch!)]) seen.add(next);
    dispatches.add(dispatch);
  }
  return false;
}

/** The worst that it can be before each instruction. */
export function findStacks(program: Program): (instruction: Instruction) => Stack {
  const states = new Map<Instruction, Stack>();
  const dispatched = new Map<Labels, Stack>();
  const stale = new Set<Instruction>();
  const arrive = (address: number, state: Stack): void => {
    const instruction = program.code.at(address);
    if (state <= (states.get(instruction) ?? -1)) return;
    states.set(instruction, state);
    stale.add(instruction);
  };
  for (const { entry, exposed, isAddressTaken } of program.routines.values()) {
    if (exposed && distrustsItsStack(program, entry)) arrive(entry, Stack.none);
    else arrive(entry, exposed || isAddressTaken ? Stack.assumed : Stack.known);
  }
  for (const instruction of stale) {
    stale.delete(instruction);
    const { dispatch } = instruction;
    const state = stackAfter(instruction, states.get(instruction)!);
    const isNews = dispatch !== undefined && state > (dispatched.get(dispatch) ?? -1);
    if (isNews) dispatched.set(dispatch, state);
    for (const target of [...successorsOf(instruction), ...(isNews ? dispatch : [])]) arrive(target, state);
  }
  return (instruction) => states.get(instruction) ?? Stack.assumed;
}
