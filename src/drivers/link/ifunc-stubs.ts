// Protects the stubs that a linker makes for ifuncs, and for weak functions that are absent.
//
// Each stub is `jmp *slot(%rip)`, and has no room for a fence. So the program is linked again with a thunk for each
// stub, and the linked file is then patched: the stub jumps directly to its thunk, which branches through the slot by a
// protected `ret`. The thunk changes no register.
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
import { ASSEMBLER, ASSEMBLER_ARGUMENTS } from '../../rewrite/harden-object.js';

const SECTION = '.mirfence.stubs';

const INT3 = 0xcc;
const JUMP_REL32 = 0xe9;
const REL32_SIZE = 4;
const JUMP_SIZE = 1 + REL32_SIZE;

const THUNK_SIZE = 32;
/** The offset in a thunk of the end of its `pushq`, whose last four bytes are the displacement of the slot. */
const END_OF_PUSH = 13;

/**
 * Writes a thunk that replaces its own return address with the contents of a slot, which is patched in later. Its `ret`
 * is always mispredicted. The call gives that `ret` a prediction of its own to use up, so the callers keep theirs.
 */
const thunk = (name: string): string => `
  .balign ${THUNK_SIZE}, ${INT3}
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

/**
 * Lists the jumps to protect. In a static program, those are the jumps of all stubs. If the loader binds any slot by
 * name, the program uses shared libraries, and only the stubs of ifuncs are taken.
 */
function jumpsIn(image: Image): Instruction[] {
  const jumps = new Disassembly(image, decoderFor({}))
    .stubJumps()
    .filter(({ form }) => form.control === 'indirect-jump');
  const isDynamic = jumps.some(({ reference }) => image.externals.has(reference ?? -1));
  return jumps.filter(
    ({ reference }) => !isDynamic || image.relocations.get(reference ?? -1)?.type === R_X86_64_IRELATIVE,
  );
}

function readLinked(path: string): Image {
  const bytes = readInput(path, MAX_BINARY_BYTES);
  if (isElf(bytes)) return new Image(readElf(bytes));
  throw new MirfenceError(
    "--rewrite-libraries needs an ELF output, to protect the linker's stubs; convert it afterwards with objcopy",
  );
}

/**
 * Assembles an object with a thunk for each stub of the linked file, and returns its path. Without stubs there is none.
 */
export async function thunksFor(workspace: Workspace, linked: string): Promise<string | undefined> {
  const { length } = jumpsIn(readLinked(linked));
  if (length === 0) return undefined;
  const source = workspace.scratch('stubs.s');
  const object = workspace.scratch('stubs.o');
  const thunks = Array.from({ length }, (_, index) => thunk(`__mirfence_ifunc_stub${index}`));
  // Without `.file`, the linker would put the temporary object's name into the symbol table.
  const lines = ['.file "mirfence"', '.section .note.GNU-stack, ""', `.section ${SECTION}, "axR"`, ...thunks, ''];
  writeFileSync(source, lines.join('\n'));
  await workspace.succeed('assembling the stubs', ASSEMBLER, [...ASSEMBLER_ARGUMENTS, '-o', object, source]);
  return object;
}

/**
 * Patches a file that was linked with the thunks, so that each stub jumps to its own. `name` is the file's name in
 * errors.
 */
export function redirectStubs(linked: string, name: string): void {
  const image = readLinked(linked);
  const { bytes } = image.elf;
  const jumps = jumpsIn(image);
  const thunks = image.regions.find((region) => region.name === SECTION && region.executable);
  if (!thunks || Math.ceil(thunks.bytes.length / THUNK_SIZE) !== jumps.length) {
    const message = `cannot protect the stubs of indirect functions: the link must keep the section '${SECTION}' under that name`;
    throw new MirfenceError(message, { file: name });
  }
  const fileOffsetOf = (address: number): number => {
    const { start, section } = image.regionAt(address)!;
    return section.offset + address - start;
  };
  for (const [index, { address, reference, form }] of jumps.entries()) {
    const thunkStart = thunks.start + index * THUNK_SIZE;
    // The thunk pushes the slot that the stub jumped through.
    const slotDisplacement = reference! - (thunkStart + END_OF_PUSH);
    bytes.writeInt32LE(slotDisplacement, fileOffsetOf(thunkStart) + END_OF_PUSH - REL32_SIZE);
    // The stub becomes `jmp thunk`, with traps in any bytes that are left over.
    const stub = bytes.subarray(fileOffsetOf(address), fileOffsetOf(address) + form.length).fill(INT3);
    stub[0] = JUMP_REL32;
    stub.writeInt32LE(thunkStart - (address + JUMP_SIZE), 1);
  }
  writeFileSync(linked, bytes);
}
