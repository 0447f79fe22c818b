// Removes debug information from MIR that llc printed, since LLVM's pass reads all of it for each instruction that it
// draws. Stripping it from the IR instead could change the code.
import { hasDebugInfo } from '../ir/functions.js';

const keepQuoted = (match: string): string => (match[0] === '"' ? match : '');

function stripIr(ir: string): string {
  return (
    ir
      .replace(/^ +#dbg_\w+\(.*\r?\n/gm, '')
      .replace(/^ +(?:tail )?call void @llvm\.dbg\..*\r?\n/gm, '')
      .replace(/"[^"\n]*"|,? !(?:dbg|DIAssignID|heapallocsite) !\d+/g, keepQuoted)
      .replace(/^ +!llvm\.dbg\.cu = .*\r?\n/m, '')
      // Loop metadata still refers to locations, so the nodes stay, as empty tuples.
      .replace(/^( +!\d+ = )(?:distinct )?!(?:DI|GenericDI).*/gm, '$1!{}')
  );
}

function stripFunctions(functions: string): string {
  return functions
    .replace(/^ +DBG_\w+\b.*\r?\n/gm, '')
    .replace(/^(callSites|debugValueSubstitutions|entry_values):.*\r?\n(?: +.*\r?\n)*/gm, '$1: []\n')
    .replace(/(debug-info-\w+: +)'[^']+'/g, "$1''")
    .replace(
      /"[^"\n]*"|,? (?:debug-location (?:!\d+|!DILocation\([^)\n]*\)+(?:, (?:isImplicitCode|atom\w+): \w+|\))*)|debug-instr-number \d+|heap-alloc-marker !\d+)/g,
      keepQuoted,
    );
}

/** `mir` is a byte string. */
export function stripDebugInfo(mir: string): string {
  const irEnd = mir.search(/^\.\.\./m);
  const ir = mir.slice(0, Math.max(irEnd, 0));
  return hasDebugInfo(ir) ? stripIr(ir) + stripFunctions(mir.slice(irEnd)) : mir;
}
