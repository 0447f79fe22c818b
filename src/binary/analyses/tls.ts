// Look-ups of thread-local data, which the linker matches byte for byte and may replace.
import { R_X86_64_TLSDESC_CALL, R_X86_64_TLSGD, R_X86_64_TLSLD } from '../../elf/relocations.js';
import type { Instruction } from '../module/disassembly.js';
import { isCall } from '../decode/forms.js';
import type { Program } from '../program.js';

/** The large code model takes this many instructions from a relocation to its call. */
const LONGEST_SEQUENCE = 3;

const sequences = new WeakMap<Program, ReadonlySet<Instruction>>();

/** The instructions after this one, up to and with the call that they prepare. */
export function upToCall({ code }: Program, first: Instruction | undefined): Instruction[] {
  const found: Instruction[] = [];
  for (let at = first; at?.fallsThrough && !isCall(at.form) && found.length < LONGEST_SEQUENCE;)
    found.push((at = code.at(at.next)));
  return found;
}

/** All of each look-up but its first instruction. */
export function insideTlsSequences(program: Program): ReadonlySet<Instruction> {
  if (!sequences.has(program)) {
    const inside = new Set<Instruction>();
    for (const [place, { type }] of program.image.relocations) {
      if (type !== R_X86_64_TLSGD && type !== R_X86_64_TLSLD) continue;
      for (const instruction of upToCall(program, program.code.covering(place))) inside.add(instruction);
    }
    sequences.set(program, inside);
  }
  return sequences.get(program)!;
}

export function namesTlsResolver({ image }: Program, { reference }: Instruction): boolean {
  return image.externals.get(reference ?? -1) === '__tls_get_addr';
}

/** The linker may replace a call of the TLS resolver with a load. The large code model calls it through a register. */
export function mayBecomeLoad(program: Program, instruction: Instruction): boolean {
  const { image } = program;
  const { form, address } = instruction;
  if (form.control === 'indirect-call' && image.relocations.get(address)?.type === R_X86_64_TLSDESC_CALL) return true;
  return (
    isCall(form) &&
    image.elf.relocatable &&
    (namesTlsResolver(program, instruction) || insideTlsSequences(program).has(instruction))
  );
}
