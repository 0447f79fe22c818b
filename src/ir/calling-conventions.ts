// The calling conventions in IR that take away a register which lvi-cfi needs. Each has a name and a number (`cc 14`).
import type { IrFunction } from './functions.js';

const LEAVES_ONLY_R11 = /\b(?:preserve_mostcc|preserve_allcc|coldcc|cc ?(?:9|14|15))\b/;
const MAY_PRESERVE_ALL = /\b(?:anyregcc|cxx_fast_tlscc|intel_ocl_bicc|x86_regcallcc|cc ?(?:13|17|77|92))\b/;

/** The group is the text from the call's first argument to the end of the line. */
const PRESERVE_NONE_CALL = /\b(?:call|invoke) (?:\w+ )*?(?:preserve_nonecc|cc ?21) .*?[%@][^\s(]+\((.*)/g;
/** preserve_none passes its eleventh word in %r11. */
const WORDS_BEFORE_R11 = 10;
const WORD_BITS = 64;
const AGGREGATE_ARGUMENT = /(?:^|, )[[{%]/;

/** Whether the function may have to preserve a register that the usual convention lets it overwrite. */
export function mayPreserve({ prefix, attributes }: IrFunction, register: string): boolean {
  if (MAY_PRESERVE_ALL.test(prefix) || attributes.includes('"no_caller_saved_registers"')) return true;
  return register !== 'r11' && LEAVES_ONLY_R11.test(prefix);
}

/** Whether `mayPreserve` could hold for any function of the module. */
export function hasPreservingConvention(ir: string): boolean {
  return LEAVES_ONLY_R11.test(ir) || MAY_PRESERVE_ALL.test(ir) || ir.includes('no_caller_saved_registers');
}

/** An upper bound on the general registers that the arguments take. The size of an aggregate is not read. */
function argumentWords(list: string): number {
  if (AGGREGATE_ARGUMENT.test(list)) return Infinity;
  const widths = Array.from(list.matchAll(/\bi(\d+)\b|\bptr\b/g), ([, bits]) => Number(bits ?? WORD_BITS));
  return widths.reduce((words, bits) => words + Math.ceil(bits / WORD_BITS), 0);
}

/** Whether some call with the preserve_none convention may pass an argument in %r11. */
export function mayPassArgumentInR11(ir: string): boolean {
  return [...ir.matchAll(PRESERVE_NONE_CALL)].some(([, list]) => argumentWords(list) > WORDS_BEFORE_R11);
}
