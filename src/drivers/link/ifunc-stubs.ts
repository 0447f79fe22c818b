// Protects the stubs that a linker makes for indirect functions, and for weak ones that are absent. Each jumps through
// memory and has no room for more, so that jump becomes a direct one, to a thunk that is linked in for it. The thunk
// takes no register.
import { writeFileSync } from 'node:fs';
import { isElf, readElf } from '../../elf/elf.js';
import { Image } from '../../elf/image.js';
import { R_X86_64_IRELATIVE } from '../../elf/relocation-types.js';
import { decoderFor } from '../../binary/decode/decoder.js';
import { Disassembly } from '../../binary/module/disassembly.js';
import type { Instruction } from '../../binary/module/instruction.js';
import { MirfenceError } from '../../support/diagnostics.js';
import { MAX_BINARY_BYTES, readInput } from '../../support/files.js';
import type { Workspace } from '../../support/workspace.js';
import { ASSEMBLER, ASSEMBLER_ARGUMENTS } from '../rewrite/object.js';

const SECTION = '.mirfence.stubs';
const [JUMP, TRAP] = [0xe9, 0xcc];
const JUMP_SIZE = 5;

/** The call gives the return a prediction of its own to spoil, so that the callers' returns keep theirs. */
const thunk = (name: string): string => `
  .balign 32, ${TRAP}
  .type ${name}, @function
${name}:
  .cfi_startproc
  call 1f
  ud2
1:
  .cfi_adjust_cfa_offset 8
  pushq 0(%rip)
  .cfi_adjust_cfa_offset 8
  popq (%rsp)
  .cfi_adjust_cfa_offset -8
  shlq $0, (%rsp)
  lfence
  ret
  .cfi_endproc
  .size ${name}, .-${name}`;

const THUNK_SIZE = 32;
/** Where the push's distance ends. */
const AFTER_SLOT = 13;

/** The stubs' jumps through memory. Where the loader binds any by name, only those of indirect functions. */
function jumpsIn(image: Image): Instruction[] {
  const jumps = new Disassembly(image, decoderFor({}))
    .stubJumps()
    .filter(({ form }) => form.control === 'indirect-jump');
  const isBound = jumps.some(({ reference }) => image.externals.has(reference ?? -1));
  return jumps.filter(
    ({ reference }) => !isBound || image.relocations.get(reference ?? -1)?.type === R_X86_64_IRELATIVE,
  );
}

function readLinked(path: string): Image {
  const bytes = readInput(path, MAX_BINARY_BYTES);
  if (isElf(bytes)) return new Image(readElf(bytes));
  throw new MirfenceError(
    "--rewrite-libraries needs an ELF output, to protect the linker's stubs; convert it afterwards with objcopy",
  );
}

/** An object with a thunk for each stub of the linked file, if it has any. */
export async function thunksFor(workspace: Workspace, linked: string): Promise<string | undefined> {
  const { length } = jumpsIn(readLinked(linked));
  if (length === 0) return undefined;
  const [source, object] = [workspace.scratch('stubs.s'), workspace.scratch('stubs.o')];
  const thunks = Array.from({ length }, (_, index) => thunk(`__mirfence_ifunc_stub${index}`));
  // Without a name of its own, the linker would give its symbols this temporary one.
  const lines = ['.file "mirfence"', '.section .note.GNU-stack, ""', `.section ${SECTION}, "axR"`, ...thunks, ''];
  writeFileSync(source, lines.join('\n'));
  await workspace.succeed('assembling the stubs', ASSEMBLER, [...ASSEMBLER_ARGUMENTS, '-o', object, source]);
  return object;
}

/** Changes the linked file, which is to be called `name`. */
export function redirectStubs(linked: string, name: string): void {
  const image = readLinked(linked);
  const { bytes } = image.elf;
  const jumps = jumpsIn(image);
  const thunks = image.regions.find((region) => region.name === SECTION && region.executable);
  if (!thunks || Math.ceil(thunks.bytes.length / THUNK_SIZE) !== jumps.length) {
    const message = `cannot protect the stubs of indirect functions: the link must keep the section '${SECTION}' under that name`;
    throw new MirfenceError(message, { file: name });
  }
  const offsetOf = (address: number): number => {
    const { start, section } = image.regionAt(address)!;
    return section.offset + address - start;
  };
  for (const [index, { address, reference, form }] of jumps.entries()) {
    const start = thunks.start + index * THUNK_SIZE;
    bytes.writeInt32LE(reference! - (start + AFTER_SLOT), offsetOf(start) + AFTER_SLOT - 4);
    const jump = bytes.subarray(offsetOf(address), offsetOf(address) + form.length).fill(TRAP);
    jump[0] = JUMP;
    jump.writeInt32LE(start - (address + JUMP_SIZE), 1);
  }
  writeFileSync(linked, bytes);
}
