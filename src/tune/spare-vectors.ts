// The vector registers that a function may overwrite, if its code does not name them.
import type { Definition, IrModule } from './ir-module.js';
import type { SpareVectors } from './tuning.js';

/** Under these, a function must preserve vector registers, or has none, or is entered where its code does not show. */
const RESERVES = new RegExp(
  [
    String.raw`^define [^@]*\b(?:win64cc|preserve_allcc|anyregcc|cxx_fast_tlscc|ghccc|intel_ocl_bicc|x86_\w+cc|cc ?\d+) `,
    String.raw`^attributes .*(?:noimplicitfloat|no_caller_saved_registers|zero-call-used-regs|soft-float"="true|[",]-sse2?[",])`,
    String.raw`^declare .*@llvm\.eh\.sjlj`,
  ].join('|'),
  'm',
);
const OPTION_RESERVES = /enable-ipra|no-implicit-float|[=,]-sse2?\b|soft-float/;

const NEVER_ARGUMENTS = [15, 14, 13, 12, 11, 10, 9, 8];
/** The four below these can also hold a callee's results. */
const LATE_ARGUMENTS = [7, 6, 5, 4];

/** A function can pass an argument on without naming its register. */
function mayTakeLateArguments({ header }: Definition): boolean {
  const parameters = header.slice(header.indexOf('@')).replace(/ personality .*|\{$/, '');
  const scalars = parameters.match(/\b(?:half|bfloat|float|double|fp128)\b/g) ?? [];
  return scalars.length > 4 || /[<{[]|\.\.\.|(?:\(|, )%/.test(parameters);
}

export function spareVectors(module: IrModule, llvmOptions: readonly string[]): SpareVectors | undefined {
  if (RESERVES.test(module.text) || llvmOptions.some((option) => OPTION_RESERVES.test(option))) return undefined;
  const takingFew = new Set(module.functions.filter((fn) => !mayTakeLateArguments(fn)).map(({ name }) => name));
  return (name) => (takingFew.has(name) ? [...NEVER_ARGUMENTS, ...LATE_ARGUMENTS] : NEVER_ARGUMENTS);
}
