// The options of LLVM's own pass, which `mirfence llc` accepts in LLVM's spelling.
import { MirfenceError } from '../../support/diagnostics.js';
import { isEnabled, valueOf, type LlcOption } from '../../tools/llc-arguments.js';
import type { CompileFlags } from './options.js';

export const PREFIX = 'x86-lvi-load-';
const KNOWN = ['no-cbranch', 'opt-plugin', 'dot', 'dot-only', 'dot-verify'].map((name) => PREFIX + name);

export function withUpstreamFlags(flags: CompileFlags, options: readonly LlcOption[]): CompileFlags {
  const unknown = options.find(({ name }) => name.startsWith(PREFIX) && !KNOWN.includes(name));
  if (unknown) throw new MirfenceError(`unknown option -${unknown.name}`);
  return {
    ...flags,
    noCbranch: flags.noCbranch === true || isEnabled(options, `${PREFIX}no-cbranch`),
    plugin: flags.plugin ?? valueOf(options, `${PREFIX}opt-plugin`),
  };
}
