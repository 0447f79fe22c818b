// Evidence of whether bytes are code or data, and of what a program does with an address that it takes.
import { successorsOf, type Disassembly, type Instruction } from '../module/disassembly.js';
import { isCall, isDirect, type Form } from '../decode/forms.js';
import { Gpr } from '../decode/lanes.js';
import { inputsOf, writes } from './register-use.js';
import type { Mention, Traversal } from '../recovery/traversal.js';

/** Bytes that decode well for this long are code. */
const LONGEST_TRIAL = 2000;

/** How far the uses of an address are followed. */
const LOOKAHEAD = 400;

export interface Trial {
  readonly mayRunIntoKnownCode?: boolean;
  /** Inside a function, port I/O and far returns do not count against it. */
  readonly isInsideFunction?: boolean;
}

/** Whether every path from `start` decodes well, to an end or to a jump into known code. */
export function looksLikeCode({ module, data }: Traversal, start: number, trial: Trial = {}): boolean {
  const { code, image } = module;
  const { mayRunIntoKnownCode = true, isInsideFunction = false } = trial;
  const seen = new Set([start]);
  for (const address of seen) {
    if (code.isReached(address)) continue;
    if (seen.size > LONGEST_TRIAL) break;
    if (!module.isOwn(address) || data.has(address) || code.covering(address)) return false;
    const { form, reference, next } = code.at(address);
    if (form.control === 'invalid' || (form.isOutlandish && !isInsideFunction)) return false;
    if (image.numberAt(address, 2, false) === 0) return false;
    if (isDirect(form) && !image.isCode(reference!) && !image.externals.has(reference!)) return false;
    if ((form.control === 'jump' || form.control === 'branch') && module.isOwn(reference!)) seen.add(reference!);
    if (form.control !== 'next' && form.control !== 'branch') continue;
    if (!mayRunIntoKnownCode && code.isReached(next)) return false;
    seen.add(next);
  }
  return true;
}

/**
 * Follows the address that an instruction puts in a register, as far as the next indirect jump. `copies` stops at a
 * call. `derived` also follows what is computed from it, into callees too.
 */
function someUse(
  code: Disassembly,
  taker: Instruction,
  what: 'copies' | 'derived',
  test: (at: Instruction, register: number) => boolean,
): boolean {
  const seen = new Set<number>();
  const { next, form } = taker.form.control === 'call' ? code.at(taker.reference!) : taker;
  const pending: [address: number, register: number][] = [[next, form.operands[0]]];
  for (const [address, register] of pending) {
    const at = code.known(address);
    if (!at?.reached || register === Gpr.none || seen.has(16 * address + register) || seen.size > LOOKAHEAD) continue;
    seen.add(16 * address + register);
    if (test(at, register)) return true;
    const { control, operands, mnemonic } = at.form;
    const isCopy = /^(?:mov|cmov\w+)$/.test(mnemonic);
    if (isCall(at.form) && what === 'copies') continue;
    const entersCallee = control === 'call';
    const successors = [...successorsOf(at), ...(entersCallee ? [at.reference!] : [])];
    const holders = [
      ...(inputsOf(at).includes(register) && (isCopy || what === 'derived') ? [operands[0]] : []),
      ...(writes(at, register) ? [] : [register]),
    ];
    for (const successor of successors) for (const holder of holders) pending.push([successor, holder]);
  }
  return false;
}

/** Whether the address is accessed as memory, at once or from the register that it is put in. */
export function isReadAsData(code: Disassembly, { taker, isAccess }: Mention): boolean {
  return (
    isAccess ||
    someUse(code, taker, 'derived', ({ form: { memory, effect } }, register) => {
      const isAddress = effect.sinks.some(({ kind, units }) => kind === 'address' && units.includes(3 * register));
      return isAddress || (!!memory && memory.size > 0 && (memory.base === register || memory.index === register));
    })
  );
}

const isStore = ({ mnemonic, memory, operands }: Form): boolean =>
  mnemonic === 'mov' && !!memory && operands[0] === Gpr.none && memory.base !== Gpr.sp && memory.base !== Gpr.bp;

const takesValue = ({ form, constant }: Instruction): boolean => form.mnemonic === 'lea' || constant !== undefined;

export function isReturned(code: Disassembly, taker: Instruction): boolean {
  return (
    takesValue(taker) &&
    someUse(code, taker, 'copies', ({ exit }, register) => exit === 'return' && register === Gpr.ax)
  );
}

/** Whether the address is seen to be stored outside the frame. */
export function isStoredAway(code: Disassembly, taker: Instruction): boolean {
  const stores = ({ form }: Instruction, register: number): boolean => isStore(form) && form.operands[1] === register;
  return takesValue(taker) && (isStore(taker.form) || someUse(code, taker, 'copies', stores));
}

/** Whether control runs straight from the instruction to an indirect jump, and stores nothing on the way. */
export function leadsToJump(code: Disassembly, taker: Instruction): boolean {
  let at = taker;
  for (let count = 0; at.form.control === 'next' && at.fallsThrough && count < LOOKAHEAD; count++) {
    at = code.at(at.next);
    const { memory, operands } = at.form;
    if (memory && operands[0] === Gpr.none && operands[1] !== Gpr.none && operands[1] === taker.form.operands[0])
      return false;
  }
  return at.exit !== undefined && at.exit !== 'return' && !isDirect(at.form);
}

/** Speculative load hardening takes the address after a call, to compare it with where the call came back to. */
export function checksReturnAddress(code: Disassembly, { taker, target }: Mention): boolean {
  const call = code.covering(target - 1);
  if (!call?.fallsThrough || call.next !== target || !call.form.control.endsWith('call')) return false;
  if (taker.form.mnemonic === 'cmp') return true;
  const [register] = taker.form.operands;
  for (let at = taker, count = 0; register !== Gpr.none && at.fallsThrough && count < LOOKAHEAD; count++) {
    at = code.at(at.next);
    if (at.form.operands.includes(register) || inputsOf(at).includes(register)) return at.form.mnemonic === 'cmp';
    if (at.form.control !== 'next' && at !== call) break;
  }
  return false;
}
