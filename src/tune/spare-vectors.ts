// The vector registers that a function may overwrite, if its code does not name them.
import type { Definition, IrModule } from './ir-module.js';
import type { SpareVectors } from './tuning.js';

/** Code is entered, or its return addresses are recorded, in ways that its instructions do not show. */
const HAS_HIDDEN_EDGES = /^declare .*@llvm\.(?:eh\.sjlj|experimental\.(?:gc\.statepoint|stackmap|patchpoint))/m;

/** Any convention but these may preserve vector registers. */
const OTHER_CONVENTION = /^define [^@]*\b(?!(?:c|fast|tail|swift|swifttail|preserve_most)cc )(?:\w+cc|cc ?\d+) /;
const ATTRIBUTE_RESERVES =
  /noimplicitfloat|no_caller_saved_registers|zero-call-used-regs|soft-float"="true|[",]-sse2?[",]/;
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
  if (HAS_HIDDEN_EDGES.test(module.text) || llvmOptions.some((option) => OPTION_RESERVES.test(option)))
    return undefined;
  const allowed = module.functions.filter(
    ({ header, attributes }) => !OTHER_CONVENTION.test(header) && !ATTRIBUTE_RESERVES.test(attributes),
  );
  const vectors = new Map(
    allowed.map((fn) => [fn.name, [...NEVER_ARGUMENTS, ...(mayTakeLateArguments(fn) ? [] : LATE_ARGUMENTS)]]),
  );
  return (name) => vectors.get(name) ?? [];
}
