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

export const gadgetsOf = ({ functions }) =>
  functions.flatMap(({ gadgets }) => gadgets.map(({ source, sink }) => `${source.instruction} -> ${sink.instruction}`));

export function auditTools({ tool, path }) {
  const assemble = (text, object = 'code.o') => (tool('as', ['-o', object], { input: `${MACROS}${text}\n` }), object);
  const auditFiles = (names, options = {}) => audit([names].flat().map(path), (file) => readFileSync(file), options);
  /** As an object, a shared library and a fixed-address program, which must all agree. */
  async function inEveryForm(text, check) {
    assemble(text);
    tool('ld', ['-shared', '-Bsymbolic', 'code.o', '-o', 'code.so']);
    tool('ld', ['-e', 'f', 'code.o', '-o', 'program']);
    for (const name of ['code.o', 'code.so', 'program']) check(await auditFiles(name), name);
  }
  return { assemble, auditFiles, inEveryForm };
}
