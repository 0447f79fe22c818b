// The options of LLVM's own pass, which `mirfence llc` accepts in LLVM's spelling.
import type { MirModule } from '../mir/model.js';
import type { ModelOptions } from '../pass/lower.js';
import { draw, formatDot, graphFileName } from '../report/dot.js';
import { MirfenceError, type Warning } from '../support/diagnostics.js';
import type { Output } from '../support/files.js';
import { isEnabled, valueOf, type LlcOption } from '../splice/llc-arguments.js';
import type { CompileFlags } from './options.js';

const PREFIX = 'x86-lvi-load-';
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

export interface Graphs {
  readonly outputs: Output[];
  /** Set where the option, as in LLVM, stops short of hardening. */
  readonly notHardened?: Warning;
}

export function requestedGraphs(options: readonly LlcOption[], module: MirModule, model: ModelOptions): Graphs {
  const mode = ['dot-verify', 'dot-only', 'dot'].find((name) => isEnabled(options, PREFIX + name));
  if (mode === undefined) return { outputs: [] };
  const drawings = module.functions
    .filter(({ blocks }) => blocks.length > 0)
    .map((fn) => draw(module, fn, model))
    .filter(({ gadgetCount }) => gadgetCount > 0);
  return {
    outputs: drawings.map((drawing) => ({
      path: mode === 'dot-verify' ? '-' : graphFileName(drawing.name, 'dot'),
      data: formatDot(drawing),
    })),
    notHardened:
      mode === 'dot'
        ? undefined
        : { code: 'not-hardened', message: `-${PREFIX}${mode} inserts no fences, so the output is not hardened` },
  };
}
