// The stubs that a linker adds: the procedure linkage table (PLT) and its kin. They belong to no function of the program.
import type { Region } from '../../elf/image.js';

export function holdsStubs({ name }: Region): boolean {
  return /^\.(?:iplt|plt(?:\.(?:got|sec|bnd))?)$/.test(name);
}
