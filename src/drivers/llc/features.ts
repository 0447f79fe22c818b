// What a module's own IR says about LVI hardening.
import { functionsTurningLviOff } from '../../ir/attributes.js';
import { mayPassArgumentInR11 } from '../../ir/calling-conventions.js';
import { definedFunctions } from '../../ir/functions.js';
import { plural, type Warning } from '../../support/diagnostics.js';
import { fromByteString } from '../../support/text.js';
import type { LlcJob } from '../../tools/llc.js';

/** Whether to force lvi-cfi on, or off. Where it is off, the returns and branches are rewritten in the assembly. */
export function lviCfiFor(ir: string | undefined, cfi: boolean): LlcJob['lviCfi'] {
  // lvi-cfi's thunk takes the target of a call in %r11.
  const lacksRegister = ir !== undefined && mayPassArgumentInR11(ir);
  return lacksRegister ? false : cfi || undefined;
}

/** Whether the IR or the options turn lvi-cfi on for every function, which --no-cfi then leaves on. */
export function asksForCfi({ input: { text }, options }: LlcJob): boolean {
  const features = options.flatMap(({ name, value = '' }) => (name === 'mattr' ? value.split(',') : []));
  const last = features.findLast((feature) => feature.endsWith('lvi-cfi'));
  if (last !== undefined) return last[0] !== '-';
  return text !== undefined && definedFunctions(text).every((fn) => fn.features.has('lvi-cfi'));
}

export function optOuts(ir: string = ''): Warning[] {
  const names = functionsTurningLviOff(ir).map(({ name }) => fromByteString(name));
  const others = names.length > 1 ? `, as do ${plural(names.length - 1, 'other')},` : '';
  const message = `function '${names[0]}' turns LVI hardening off in its IR${others} and is hardened all the same`;
  return names.length === 0 ? [] : [{ code: 'opt-out-ignored', message, function: names[0] }];
}
