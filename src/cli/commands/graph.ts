// mirfence graph: draws gadget graphs.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from '../../mir/read.js';
import { hardenModule } from '../../pass/harden-module.js';
import { validateModule } from '../../pass/validate.js';
import { draw, formatDot, graphFileName, type Drawing } from '../../report/dot.js';
import { formatSvg } from '../../report/svg.js';
import { causeOf, MirfenceError } from '../../support/diagnostics.js';
import { displayName, readInput, refuseOverwrite, writeOutputs, type Output } from '../../support/files.js';
import { Exit, type Command } from '../options/command.js';
import { modelFrom, strategyOptions, type StrategyFlags } from '../options/options.js';
import { showWarnings } from '../../report/terminal.js';
import { withPass } from '../tasks/hardening.js';

interface Flags extends StrategyFlags {
  readonly function?: string;
  readonly format?: 'dot' | 'svg';
  readonly output?: string;
  readonly outDir?: string;
  readonly hardened?: boolean;
}

async function render(
  drawings: readonly Drawing[],
  { output = '-', outDir, format = output.endsWith('.svg') ? 'svg' : 'dot' }: Flags,
): Promise<Output[]> {
  const text = async (some: readonly Drawing[]): Promise<string> =>
    format === 'svg' ? formatSvg(some) : some.map(formatDot).join('');
  if (outDir === undefined) return [{ path: output, data: await text(drawings) }];
  const outputs: Output[] = [];
  for (const drawing of drawings)
    outputs.push({ path: join(outDir, graphFileName(drawing.name, format)), data: await text([drawing]) });
  try {
    mkdirSync(outDir, { recursive: true });
  } catch (error) {
    throw new MirfenceError(`cannot make the folder: ${causeOf(error)}`, { file: outDir });
  }
  return outputs;
}

export const graphCommand: Command<Flags> = {
  usage: 'graph [FILE]',
  summary: 'Draw the gadget graphs of MIR',
  options: {
    function: { type: 'string', alias: 'f', describe: 'Draw only this function' },
    format: {
      type: 'string',
      choices: ['dot', 'svg'],
      describe: 'The form of the output',
      defaultDescription: "dot, or by the output's extension",
    },
    output: { type: 'string', alias: 'o', describe: 'Write one file', defaultDescription: 'standard output' },
    'out-dir': {
      type: 'string',
      conflicts: 'output',
      describe: 'Write lvi.NAME.dot or lvi.NAME.svg here, for each function',
    },
    hardened: { type: 'boolean', describe: 'Draw the functions after hardening' },
    ...strategyOptions,
  },
  examples: [
    ['mirfence graph a.mir -f lookup --hardened -o lookup.svg', 'One function, with its fences'],
    ['mirfence graph a.mir --out-dir graphs', 'DOT for each function'],
  ],
  async run(flags, [path = '-']) {
    refuseOverwrite(flags.output, 'output', path, 'input');
    const whole = parse(readInput(path), displayName(path));
    const module = {
      ...whole,
      functions: whole.functions.filter(({ name, blocks }) => blocks.length > 0 && name === (flags.function ?? name)),
    };
    if (flags.function !== undefined && module.functions.length === 0) {
      const names = whole.functions
        .slice(0, 8)
        .map(({ name }) => name)
        .join(', ');
      throw new MirfenceError(
        `no function is named '${flags.function}'; there are ${names}${whole.functions.length > 8 ? ', ...' : ''}`,
        { file: whole.file },
      );
    }
    showWarnings(
      flags.hardened
        ? (await withPass(flags, (options) => hardenModule(module, options))).warnings
        : validateModule(module),
    );
    writeOutputs(
      await render(
        module.functions.map((fn) => draw(module, fn, modelFrom(flags))),
        flags,
      ),
    );
    return Exit.fine;
  },
};
