// Snippets of assembly, and the commands that harden them.
import { exported } from './run-assembly.js';
import { casePath } from './run.js';

/** A load through a loaded pointer, which needs a fence in its middle. It is seven bytes long. */
export const CHASE = 'mov 8(%rdi),%rax; add (%rax),%rdx';
/** The same gadget in six bytes. */
export const SHORT_CHASE = 'mov (%rdi),%rax; add (%rax),%rbx';

/** Puts in %r8 the address of slot number %rcx, where the slots are 16 bytes long and start at the next label 1. */
export const SLOT_ADDRESS = 'lea 1f(%rip),%r8; lea (%r8,%rcx,8),%r8; lea (%r8,%rcx,8),%r8';

/** An exported function whose symbol has a size. */
export const sized = (name, body) => exported(name, `${body}\n.size ${name},.-${name}`);

export const flowCase = (name) => casePath(`control-flow/${name}`);

/** The ids of the warnings and errors that a command printed. */
export const codesOf = ({ stderr }) => [...stderr.matchAll(/\[([-\w]+)\]$/gm)].map(([, code]) => code);

/** Each command may fail, and gives its status, stdout and stderr. */
export function hardeningTools({ mirfence, write }) {
  const asm = (text, ...flags) => mirfence(['asm', ...flags, write('code.s', text)]);
  return {
    asm,
    asmWithGnuAs: (text, ...flags) => asm(text, '--as', 'as', ...flags),
    ccWithGcc: (...args) => mirfence(['cc', '--cc', 'gcc', ...args]),
  };
}
