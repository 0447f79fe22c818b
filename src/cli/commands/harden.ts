// mirfence harden: MIR to MIR.
import { printBytes } from '../../mir/print.js';
import { parse } from '../../mir/read.js';
import { displayName, readInput } from '../../support/files.js';
import { hardenForLlc } from '../../splice/harden-mir.js';
import type { Command } from '../options/command.js';
import { checkReportPath, hardenOptions, type HardenFlags } from '../options/options.js';
import { finish, withPass } from '../tasks/hardening.js';

interface Flags extends HardenFlags {
  readonly output: string;
  readonly noRepair?: boolean;
}

export const hardenCommand: Command<Flags> = {
  usage: 'harden [FILE]',
  summary: 'Insert fences into MIR, between two llc calls',
  options: {
    output: { type: 'string', alias: 'o', default: '-', describe: 'Where to write the MIR' },
    ...hardenOptions,
    'no-repair': {
      type: 'boolean',
      describe: 'Only add fences, even to MIR that llc would resume wrongly: for reading, not compiling',
    },
  },
  examples: [
    [
      'llc -mattr=+lvi-cfi -stop-after=x86-lvi-ret a.ll -o - | mirfence harden | llc -x mir -start-after=x86-lvi-ret -o a.s',
      'Splice into a pipeline',
    ],
    ['mirfence harden a.mir -o out.mir --strategy optimal --stats', 'Place provably minimal fences'],
  ],
  run(flags, [file = '-']) {
    checkReportPath(flags, file, flags.output);
    const module = parse(readInput(file), displayName(file));
    return withPass(flags, async (options) => {
      const report = await hardenForLlc(module, { ...options, repair: !flags.noRepair });
      return finish(flags, report, [{ path: flags.output, data: printBytes(module) }]);
    });
  },
};
