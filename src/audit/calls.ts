// What each call does for the analysis: whether it comes back, and whether it counts as a fence.
import { isCall, type Decoded } from '../machine/decode.js';
import type { Program, Recovered } from '../machine/recover.js';

/** `auto`: by what the file shows. `fence` and `no-fence`: every call, whatever it shows. */
export const CALL_POLICIES = ['auto', 'fence', 'no-fence'] as const;
export type CallPolicy = (typeof CALL_POLICIES)[number];

/** `proved`: the callee is in the file and fences its returns. `assumed`: the callee is not known. */
export type CallFence = 'proved' | 'assumed' | 'none';

const NEVER_RETURNS = new RegExp(
  `^(?:${[
    'abort',
    '_?exit',
    '_Exit',
    'quick_exit',
    'pthread_exit',
    '_?(?:sig)?longjmp',
    '__longjmp_chk',
    '__assert_fail',
    '__stack_chk_fail',
    '__chk_fail',
    '_Unwind_Resume',
    '__cxa_(?:throw|rethrow|bad_cast|bad_typeid|call_unexpected|throw_bad_array_new_length)',
    '_ZSt9terminatev',
    '_ZSt\\d+__throw_.*',
  ].join('|')})$`,
);

const hasBareReturn = ({ unprotected }: Recovered): boolean =>
  unprotected.some(({ form }) => form.control === 'return');

export class Calls {
  private readonly byEntry: Map<number, Recovered>;
  /** Entries of the functions that can come back to their caller without a fence. */
  private readonly bare = new Set<number>();
  private readonly fileLooksHardened: boolean;
  private readonly stubNames = new Map<number, string | undefined>();

  constructor(
    private readonly program: Program,
    functions: readonly Recovered[],
    private readonly policy: CallPolicy,
  ) {
    this.byEntry = new Map(functions.map((recovered) => [recovered.entries[0], recovered]));
    const tailCallers = new Map<number | undefined, number[]>();
    for (const [entry, recovered] of this.byEntry) {
      if (hasBareReturn(recovered)) this.bare.add(entry);
      for (const target of recovered.tailCalls)
        (tailCallers.get(target) ?? tailCallers.set(target, []).get(target)!).push(entry);
    }
    for (const entry of this.bare) for (const caller of tailCallers.get(entry) ?? []) this.bare.add(caller);
    this.fileLooksHardened = this.bare.size === 0 || functions.some(({ protectedReturns }) => protectedReturns > 0);
  }

  /** The name of an external function, called directly or through the PLT. */
  externalName(target: number): string | undefined {
    const { image, disassembler } = this.program;
    const region = image.regionAt(target);
    if (!region?.name.startsWith('.plt')) return image.externals.get(target);
    if (!this.stubNames.has(target)) {
      const jump = disassembler
        .sweep(image, target, Math.min(target + 8, region.end))
        .find(({ form }) => form.control === 'indirect-jump');
      this.stubNames.set(target, image.externals.get(jump?.reference ?? -1));
    }
    return this.stubNames.get(target);
  }

  nameOf(target: number): string | undefined {
    return this.externalName(target) ?? this.byEntry.get(target)?.fn.name;
  }

  private calleeOf({ form, reference }: Decoded): Recovered | undefined {
    return form.control === 'call' && this.externalName(reference!) === undefined
      ? this.byEntry.get(reference!)
      : undefined;
  }

  returns(call: Decoded): boolean {
    const callee = this.calleeOf(call);
    if (!callee) return !NEVER_RETURNS.test(this.externalName(call.reference ?? -1) ?? '');
    const { protectedReturns, tailCalls, doubts, code } = callee;
    return (
      protectedReturns + tailCalls.length + doubts.length > 0 ||
      code.some(({ form }) => form.control === 'return' || form.control === 'indirect-jump')
    );
  }

  /** The linker may replace a call of the TLS resolver with a load. */
  mayBecomeLoad({ form, reference }: Decoded): boolean {
    return isCall(form) && this.program.image.externals.get(reference ?? -1) === '__tls_get_addr';
  }

  fenceOf(call: Decoded, caller: Recovered): CallFence {
    if (this.policy !== 'auto') return this.policy === 'fence' ? 'assumed' : 'none';
    const callee = this.calleeOf(call);
    if (callee && this.bare.has(callee.entries[0])) return 'none';
    if (callee?.tailCalls.length === 0 || (callee && callee.code[0].form.effect.fence)) return 'proved';
    // Code built to harden its own returns is built on the promise that its callees do.
    return this.fileLooksHardened && !hasBareReturn(caller) ? 'assumed' : 'none';
  }
}
