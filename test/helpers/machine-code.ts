// Small assembly programs for the audit.
import { readFileSync } from 'node:fs';
import { audit } from '../../src/audit/audit.js';

export const CLEAN = { openGadgets: 0, unprotected: 0, unanalysed: 0 };

/** FN opens an exported function with a fence, LOCAL a static one without, and RETURN is a protected return. */
export const MACROS = String.raw`
.macro LOCAL name
.type \name,@function
\name:
.endm
.macro FN name
.globl \name
LOCAL \name
lfence
.endm
.macro RETURN
shlq $0,(%rsp); lfence; ret
.endm
.text
`;

/** A function that uses its argument as an address, with no fence. */
export const USE = 'LOCAL use; incb (%rdi); RETURN';
/** Loads the value that `use` takes as its argument. */
export const LOAD = 'mov 8(%rsp),%rdi';
/** What `gadgetsOf` gives where the value of LOAD reaches that use. */
export const PASSED = [`${LOAD} -> incb (%rdi)`];
/** What `gadgetsOf` gives where an unseen caller's argument reaches it. */
export const ARGUMENT = ['arguments -> incb (%rdi)'];

export const gadgetsOf = ({ functions }) =>
  functions.flatMap(({ gadgets }) => gadgets.map(({ source, sink }) => `${source.instruction} -> ${sink.instruction}`));

/** Audits bytes in this process, under the name 'file'. */
export const auditBytes = (bytes, options = {}) => audit(['file'], () => bytes, options);

export function auditTools({ tool, mirfence, bytesOf, path }) {
  const assemble = (text, object = 'code.o') => (tool('as', ['-o', object], { input: `${MACROS}${text}\n` }), object);
  const auditFiles = (names, options = {}) => audit([names].flat().map(path), (file) => readFileSync(file), options);
  /** As an object, a shared library and a fixed-address program, which must all agree. */
  async function inEveryForm(text, check) {
    assemble(text);
    tool('ld', ['-shared', '-Bsymbolic', 'code.o', '-o', 'code.so']);
    tool('ld', ['-e', 'f', 'code.o', '-o', 'program']);
    for (const name of ['code.o', 'code.so', 'program']) check(await auditFiles(name), name);
  }
  return {
    assemble,
    auditFiles,
    inEveryForm,
    auditFile: (name, options) => auditBytes(bytesOf(name), options),
    /** Runs the command, where the others call its code in this process. */
    audit: (...args) => mirfence(['audit', ...args]),
  };
}
