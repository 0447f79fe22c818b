// The LVI options of compilers, assemblers and SDKs. mirfence does their work, so nothing must be fenced twice.
import { OWN_HARDENING, without } from '../../tools/assembler.js';

export interface Absorbed {
  readonly args: string[];
  /** Whether the options asked for protected returns, which --no-cfi then leaves on. */
  readonly asksForCfi: boolean;
}

export function absorbHardeningOptions(given: readonly string[]): Absorbed {
  const guardsReturns = given.some((argument) => argument.includes('-mlfence-before-ret='));
  const args = given.flatMap((argument, index): string[] => {
    if (/^-m(?:no-)?lvi-(?:hardening|cfi)$/.test(argument)) return [];
    // Intel's SDK sends returns to a thunk only to guard them there.
    if (argument === '-mfunction-return=thunk-extern' && guardsReturns) return [];
    if (argument === '-Xassembler' && OWN_HARDENING.test(given[index + 1] ?? '')) return [];
    if (!argument.startsWith('-Wa,')) return [argument];
    const kept = without(argument.split(',').slice(1), OWN_HARDENING);
    return kept.length > 0 ? [['-Wa', ...kept].join()] : [];
  });
  return {
    args: without(args, OWN_HARDENING),
    asksForCfi: guardsReturns || given.some((argument) => /^-mlvi-/.test(argument)),
  };
}
