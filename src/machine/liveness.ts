// Finds a general register whose value nothing can read.
import type { Instruction } from './code.js';
import { isCall } from './forms.js';
import { Gpr } from './lanes.js';
import type { Program } from './program.js';

/** A search this long gives up, and calls the register live. */
const MAX_STEPS = 50_000;

/** Scratch registers first, since they are the likeliest to be dead. */
const CANDIDATES = [11, 10, 9, 8, 1, 2, 6, 7, 0, 3, 5, 12, 13, 14, 15];

function successorsOf({ jumps, runsOn, next, handler }: Instruction): number[] {
  return [...jumps, ...(runsOn ? [next] : []), ...(handler === undefined ? [] : [handler])];
}

/**
 * Whether every path on from `from` overwrites the register before it can be read. Calls and exits can read any
 * register, except %r11 under `abi`, which the linker's stubs may clobber.
 */
export function isDeadAfter({ code }: Program, from: Instruction, register: number, abi: boolean): boolean {
  const isScratch = abi && register === Gpr.r11;
  if ((from.exit || isCall(from.form)) && !isScratch) return false;
  const seen = new Set(successorsOf(from));
  for (const address of seen) {
    const instruction = code.at(address);
    const { form } = instruction;
    if (form.control === 'invalid' || seen.size > MAX_STEPS) return false;
    if (form.control !== 'call') {
      const { reads, overwrites } = code.decoder.generalUse(form, code.bytesOf(instruction));
      if (reads & (1 << register)) return false;
      if (overwrites & (1 << register) && instruction.handler === undefined) continue;
    }
    if ((instruction.exit || isCall(form) || form.control === 'trap') && !isScratch) return false;
    for (const successor of successorsOf(instruction)) seen.add(successor);
  }
  return true;
}

export function findDeadRegister(program: Program, from: Instruction, abi: boolean): number | undefined {
  return CANDIDATES.find((register) => isDeadAfter(program, from, register, abi));
}
