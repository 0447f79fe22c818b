// Branches that may count on the old layout by a way that the search for their targets cannot see: through the global
// offset table, a pointer in data, the stack or a vector register. These are refused, since nothing can be looked up.
import { GOT_OFFSETS, GOT_RELATIVE, R } from '../elf/relocations.js';
import { successorsOf, type Instruction } from '../machine/code.js';
import { isCall, isIndirect } from '../machine/forms.js';
import { Gpr } from '../machine/lanes.js';
import { describesCode } from '../machine/pointers.js';
import { inputsOf, writes } from '../machine/register-use.js';
import { May, termsOf } from '../machine/values.js';
import type { Job } from './job.js';
import { holdersAfter, slotsAt } from './slot-address.js';

/** How addresses in hand-written code go out of sight. */
interface Lost {
  /** The linker stores one. */
  readonly pointer: boolean;
  /** The code puts one, or a sum of one, somewhere other than a general register. */
  address: boolean;
  sum: boolean;
}

const WHOLE_POINTERS: ReadonlySet<number> = new Set([R.direct64, ...GOT_RELATIVE, ...GOT_OFFSETS]);

function isMovable(job: Job, address: number | undefined): boolean {
  const { code } = job.program;
  return address !== undefined && code.isReached(address) && job.isHandWritten(code.at(address));
}

function holdsPointer(job: Job): boolean {
  const { image, code } = job.program;
  return [...image.relocations].some(([place, { type, target }]) => {
    const region = WHOLE_POINTERS.has(type) && isMovable(job, target) ? image.regionAt(place) : undefined;
    if (!region || describesCode(region)) return false;
    const holder = code.covering(place);
    return !holder?.reached || (type !== R.direct64 && !isIndirect(holder.form));
  });
}

/** The address that it puts in a register. */
function addressTakenBy(
  { program: { image } }: Job,
  { form, address, reference, constant }: Instruction,
): number | undefined {
  if (form.mnemonic === 'lea') return reference;
  if (constant !== undefined || reference === undefined || form.memory?.size !== 8) return constant;
  const own = form.displacement && image.relocations.get(address + form.displacement.offset);
  return (own && GOT_RELATIVE.has(own.type) ? own : image.relocations.get(reference))?.target;
}

function losesSightOf(at: Instruction, register: number): boolean {
  const { mnemonic, operands } = at.form;
  if (mnemonic === 'push') return operands[0] === register;
  // A callee in the file may keep the registers that are taken for its results.
  if (isCall(at.form)) return at.form.control === 'call' && writes(at, register);
  if (mnemonic === 'xchg' && at.form.memory) return operands.includes(register);
  const isSource = operands[1] === register || inputsOf(at).includes(register);
  return isSource && operands[0] === Gpr.none && !/^(?:cmp|test|bt)$/.test(mnemonic);
}

function findLost(job: Job): Lost {
  const { program } = job;
  const lost = { pointer: holdsPointer(job), address: false, sum: false };
  const pending: [address: number, register: number, isSum: boolean][] = [];
  for (const routine of program.routines.values()) {
    for (const taker of routine.code) {
      if (taker.form.control !== 'next' || !isMovable(job, addressTakenBy(job, taker))) continue;
      const [register] = taker.form.operands;
      if (register === Gpr.none) lost.address = true;
      else if (job.isHandWritten(taker)) pending.push([taker.next, register, inputsOf(taker).length > 0]);
    }
  }
  const seen = new Set<string>();
  for (const [address, register, isSum] of pending) {
    const at = program.code.known(address);
    const key = `${address} ${register} ${isSum}`;
    if (!at?.reached || seen.has(key)) continue;
    seen.add(key);
    if (losesSightOf(at, register)) lost[isSum ? 'sum' : 'address'] = true;
    const computes = !/^(?:mov|cmov\w+|xchg)$/.test(at.form.mnemonic);
    const slots = (program.resolutions.get(at)?.layoutBases ?? []).flatMap((base) => slotsAt(program, base));
    for (const holder of holdersAfter(at, register)) {
      for (const next of [...successorsOf(at), ...slots])
        pending.push([next, holder, isSum || (computes && writes(at, holder))]);
    }
  }
  return lost;
}

export function branchesToLostAddresses(job: Job): Instruction[] {
  const { resolutions, image } = job.program;
  let lost: Lost | undefined;
  return [...resolutions].flatMap(([branch, { origins, tables, dependsOnLayout }]) => {
    const isImport = branch.form.memory !== undefined && image.externals.has(branch.reference ?? -1);
    if (!isIndirect(branch.form) || !job.isHandWritten(branch) || dependsOnLayout || isImport) return [];
    lost ??= findLost(job);
    const may = (bits: number): boolean => (origins.may & bits) !== 0;
    const isUnseen =
      tables.length === 0 && (origins.may !== 0 || termsOf(origins).some(({ kind }) => kind === 'entry'));
    const isAtRisk =
      (lost.pointer && may(May.computedFromLoad | May.unknownBase)) ||
      ((lost.address || lost.sum) && may(May.computed | May.unknownBase)) ||
      (lost.sum && isUnseen);
    return isAtRisk ? [branch] : [];
  });
}
