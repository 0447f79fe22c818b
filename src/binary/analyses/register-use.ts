// Which general registers an instruction computes from and writes, as its effect says.
import { solePredecessor, type Instruction } from '../module/disassembly.js';
import { isCall, type Form } from '../decode/forms.js';
import { generalNumber, Gpr } from '../decode/lanes.js';

interface Use {
  readonly inputs: readonly number[];
  /** A bit for each register. */
  readonly written: number;
}

const uses = new WeakMap<Form, Use>();

const registersIn = (units: readonly number[]): number[] =>
  [...new Set(units.map(generalNumber))].filter((register) => register !== Gpr.none);

function useOf(form: Form): Use {
  if (!uses.has(form)) {
    const { transfers } = form.effect;
    const written = isCall(form) ? [Gpr.ax, Gpr.dx] : registersIn(transfers.flatMap(({ to }) => to));
    uses.set(form, {
      inputs: registersIn(transfers.flatMap(({ from }) => from)),
      written: written.reduce<number>((bits, register) => bits | (1 << register), 0),
    });
  }
  return uses.get(form)!;
}

/** Without the registers of an address that it accesses. */
export function inputsOf({ form }: Instruction): readonly number[] {
  return useOf(form).inputs;
}

/** A push or a pop does not count as writing the stack pointer, and a call writes only its results. */
export function writes({ form }: Instruction, register: number): boolean {
  return (useOf(form).written & (1 << register)) !== 0;
}

/** The last instruction before this one to write any of them, if control runs straight from there with no call. */
export function lastWriter(reader: Instruction, registers: readonly number[]): Instruction | undefined {
  let at = solePredecessor(reader);
  while (at && !registers.some((each) => writes(at!, each))) at = isCall(at.form) ? undefined : solePredecessor(at);
  return at;
}

/** Whether its first operand is memory, which it changes. */
export function storesToMemory({ form: { memory, operands, control, mnemonic } }: Instruction): boolean {
  const changes =
    /^(?:mov|xchg|xadd|cmpxchg|add|adc|sub|sbb|inc|dec|neg|not|and|x?or|s[ah][lr]|r[oc][lr]|bt[src]|pop|set\w+)$/;
  return control === 'next' && !!memory?.size && operands[0] === Gpr.none && changes.test(mnemonic);
}

/** Whether it sets the stack pointer from %rbp, as an epilogue does. */
export function isFromFrame(instruction: Instruction): boolean {
  const inputs = inputsOf(instruction);
  const isCopy = /^(?:mov|lea|leave)$/.test(instruction.form.mnemonic);
  return isCopy && writes(instruction, Gpr.sp) && inputs.length === 1 && inputs[0] === Gpr.bp;
}

/** Whether it puts something else in the stack pointer, rather than moving it within the frame. */
export function replacesStack(instruction: Instruction): boolean {
  const isStep =
    /^(?:add|sub|and|lea|inc|dec)$/.test(instruction.form.mnemonic) && inputsOf(instruction).includes(Gpr.sp);
  return writes(instruction, Gpr.sp) && !isStep && !isFromFrame(instruction);
}
