// Says where a step of a MIR function is, in the MIR and in the source.
import type { SiteOf } from '../analysis/findings.js';
import { ARGUMENTS_STEP } from '../analysis/flow.js';
import { sourcePositions } from '../ir/debug-info.js';
import { briefText, type MirModule } from '../mir/model.js';
import type { MirFlow } from './lower.js';

export function siteFinder(module: MirModule): (flow: MirFlow) => SiteOf {
  const resolve = sourcePositions(module.preamble);
  return (flow) => (step) => {
    const { block } = flow.points[step];
    const instruction = flow.instructions[step];
    const label = `bb.${block.number}`;
    if (step === ARGUMENTS_STEP) return { instruction: 'arguments', block: label, line: block.line };
    if (!instruction)
      return { instruction: 'end of block', block: label, line: (block.instructions.at(-1) ?? block).line };
    const sourcePosition = resolve(instruction.syntax.attachments['debug-location']);
    return {
      instruction: briefText(instruction),
      block: label,
      line: instruction.line,
      ...(sourcePosition && { sourcePosition }),
    };
  };
}
