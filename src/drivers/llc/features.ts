// What a module's own IR says about LVI hardening.
import { definedFunctions } from '../../ir/functions.js';
import { total } from '../../pass/results.js';
import { plural, type Warning } from '../../support/diagnostics.js';
import { fromByteString } from '../../support/text.js';
import type { LlcJob } from '../../tools/llc.js';

const PRESERVE_NONE_CALL = /\b(?:call|invoke) (?:\w+ )*?(?:preserve_nonecc|cc ?21) .*?[%@][^\s(]+\((.*)/g;
/** That convention passes its eleventh word in %r11, which lvi-cfi's thunk needs. */
const WORDS_BEFORE_R11 = 10;
const AGGREGATE = /(?:^|, )[[{%]/;

/** Whether to force lvi-cfi on, or off. Where it is off, the returns and branches are rewritten in the assembly. */
export function lviCfiFor(ir: string | undefined, cfi: boolean): LlcJob['lviCfi'] {
  const wordsIn = (list: string): number =>
    AGGREGATE.test(list)
      ? Infinity
      : total([...list.matchAll(/\bi(\d+)\b|\bptr\b/g)], ([, bits = 64]) => Math.ceil(Number(bits) / 64));
  const lacksRegister = [...(ir?.matchAll(PRESERVE_NONE_CALL) ?? [])].some(
    ([, list]) => wordsIn(list) > WORDS_BEFORE_R11,
  );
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
  const optsOut = /"target-features"="(?:[^"]*,)?-lvi-(?:cfi|load-hardening)[,"]/;
  const functions = optsOut.test(ir) ? definedFunctions(ir).filter(({ attributes }) => optsOut.test(attributes)) : [];
  const names = functions.map(({ name }) => fromByteString(name));
  const others = names.length > 1 ? `, as do ${plural(names.length - 1, 'other')},` : '';
  const message = `function '${names[0]}' turns LVI hardening off in its IR${others} and is hardened all the same`;
  return names.length === 0 ? [] : [{ code: 'opt-out-ignored', message, function: names[0] }];
}
