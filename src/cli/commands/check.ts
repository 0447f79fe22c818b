// mirfence check: reports the open gadgets of MIR.
import { parse } from '../../mir/read.js';
import { check } from '../../pass/check.js';
import { formatGadgets } from '../../report/gadgets.js';
import { formatJson } from '../../report/table.js';
import { plural } from '../../support/diagnostics.js';
import { displayName, readInput, writeOutputs } from '../../support/files.js';
import { printable } from '../../support/text.js';
import { Exit, type Command } from '../options/command.js';
import {
  listingLimit,
  listingOptions,
  modelFrom,
  modelOptions,
  strictOption,
  type HardenFlags,
  type ListingFlags,
} from '../options/options.js';
import { showWarnings, usesColour } from '../../report/terminal.js';

export const checkCommand: Command<ListingFlags & Pick<HardenFlags, 'noCbranch' | 'strict'>> = {
  usage: 'check [FILE]',
  summary: 'Prove that no gadget in MIR is open, or show those that are',
  options: { ...listingOptions, ...modelOptions, ...strictOption },
  examples: [
    ['mirfence check a.mir', 'Exit 1 if a gadget is open'],
    ['mirfence check a.mir --format json', 'The same, for tools'],
  ],
  run(flags, [path = '-']) {
    const file = displayName(path);
    const report = check(parse(readInput(path), file), {
      ...modelFrom(flags),
      sourcesPerSink: flags.all ? Infinity : undefined,
    });
    const { openGadgets, openSinks, functions } = report.summary;
    const unprotected = showWarnings(report.warnings, flags.strict);
    const verdict =
      openGadgets === 0 ? 'no open gadgets' : `${plural(openGadgets, 'open gadget')} at ${plural(openSinks, 'sink')}`;
    const text = (): string =>
      `${formatGadgets(report.functions, file, listingLimit(flags), usesColour(1))}${printable(file)}: ${verdict} in ${plural(functions, 'function')}\n`;
    writeOutputs([{ path: '-', data: flags.format === 'json' ? formatJson(report) : text() }]);
    return openGadgets > 0 || unprotected ? Exit.findings : Exit.fine;
  },
};
