// Describes the steps of a routine's flow for reports: the instruction's text, its block and its address.
//
// A flow is a routine as the gadget analyses see it: numbered steps, each an effect of an instruction or an edge, in
// basic blocks.
import type { Site, SiteOf } from '../../analysis/findings.js';
import { ARGUMENTS_STEP } from '../../analysis/flow.js';
import { hex } from '../../elf/bytes.js';
import { isSpaceBetweenFunctions, startOf } from '../module/functions.js';
import type { Program, Routine } from '../program.js';
import type { MachineFlow } from './flow.js';

/** A symbol, so that it stays out of JSON: in an object, the address comes from the image's made-up layout. */
const IMAGE_ADDRESS = Symbol('address in the image');

type MachineSite = Site & { readonly [IMAGE_ADDRESS]: number };

/** The site must come from `machineSites`. */
export function imageAddressOf(site: Site): number {
  return (site as MachineSite)[IMAGE_ADDRESS];
}

/** For each step, the address at which its block starts. A block that stands for an edge counts as part of the one before. */
function blockAddresses({ blocks, roles, instructions }: MachineFlow): number[] {
  const addresses: number[] = [];
  for (const { first, end } of blocks) {
    const startsWithInstruction = roles[first] === 'start' || first === ARGUMENTS_STEP;
    const address = startsWithInstruction ? instructions[first].address : addresses[first - 1];
    for (let step = first; step < end; step++) addresses[step] = address;
  }
  return addresses;
}

const signedHex = (number: number): string => (number < 0 ? `-${hex(-number)}` : `+${hex(number)}`);

/**
 * Returns a function that says where a step is, as a report shows it. Offsets count from the address that the routine
 * is named after: the start of its function, or its own entry if no symbol or unwind record gives it a function.
 */
export function machineSites({ image, names }: Program, { fn, entry }: Routine, flow: MachineFlow): SiteOf {
  const origin = isSpaceBetweenFunctions(fn) ? entry : startOf(fn);
  const blocks = blockAddresses(flow);
  return (step): MachineSite => {
    const instruction = flow.instructions[step];
    return {
      instruction: step === ARGUMENTS_STEP ? 'arguments' : names.textOf(instruction),
      block: signedHex(blocks[step] - origin),
      offset: instruction.address - origin,
      address: image.shown(instruction.address),
      [IMAGE_ADDRESS]: instruction.address,
    };
  };
}
