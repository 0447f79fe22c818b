// The options of LLVM's own pass that draw its graphs.
import type { MirModule } from '../../mir/model.js';
import type { ModelOptions } from '../../pass/lower.js';
import { draw, formatDot, graphFileName } from '../../report/dot.js';
import { isEnabled, type LlcOption } from '../../tools/llc-arguments.js';
import type { Warning } from '../../support/diagnostics.js';
import type { Output } from '../../support/files.js';
import { PREFIX } from './upstream-flags.js';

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
