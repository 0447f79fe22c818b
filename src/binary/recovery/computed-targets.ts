// Where a branch may come down on an instruction that no label marks.
import type { Instruction } from '../module/disassembly.js';
import type { Resolution } from './resolution.js';
import { May, termsOf } from '../analyses/value-sets.js';

const ARITHMETIC = May.computed | May.unknownBase | May.tooMany;

/**
 * Whether its target may be an address that the program holds nowhere. A jump that only switches stacks, as `longjmp`
 * does, takes a whole pointer: to a label, or to the instruction after a call.
 */
function makesUpTarget({ goesAnywhere, origins }: Resolution): boolean {
  const isDerived = termsOf(origins).some(({ kind }) => kind === 'offset' || kind === 'sum');
  return goesAnywhere && (isDerived || (origins.may & ARITHMETIC) !== 0);
}

/** The branches that make up their targets, and the addresses in code that they start from. */
export function computedOrigins(resolutions: ReadonlyMap<Instruction, Resolution>): number[] {
  return [...resolutions]
    .filter(([, resolution]) => makesUpTarget(resolution))
    .flatMap(([{ address }, { layoutBases, tables }]) => [address, ...layoutBases, ...tables.map(({ base }) => base)]);
}
