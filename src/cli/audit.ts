// mirfence audit: checks finished machine code.
import { audit } from '../audit/audit.js';
import { CALL_POLICIES, type CallPolicy } from '../audit/calls.js';
import { formatAudit } from '../report/audit.js';
import { formatJson } from '../report/table.js';
import { MirfenceError } from '../support/diagnostics.js';
import { readInput, writeOutputs } from '../support/files.js';
import { Exit, type Command } from './command.js';
import {
  listingLimit,
  listingOptions,
  modelFrom,
  modelOptions,
  type ListingFlags,
  type ModelFlags,
} from './options.js';
import { progressLine, showWarnings, usesColour } from './terminal.js';

/** Debug information makes binaries far larger than their code. */
const MAX_BINARY_BYTES = 2047 * 1024 * 1024;

interface Flags extends ListingFlags, ModelFlags {
  readonly function?: string[];
  readonly calls: CallPolicy;
  readonly trustArguments?: boolean;
  readonly progress?: boolean;
}

function matcher(patterns: readonly string[]): (name: string) => boolean {
  const expression = new RegExp(
    `^(?:${patterns.map((pattern) => pattern.replace(/[\\^$.+?()[\]{}|]/g, '\\$&').replaceAll('*', '.*')).join('|')})$`,
    's',
  );
  return (name) => expression.test(name);
}

export const auditCommand: Command<Flags> = {
  usage: 'audit FILE..',
  summary: 'Find open gadgets in ELF objects, archives, executables and shared libraries',
  options: {
    ...listingOptions,
    function: {
      type: 'string',
      array: true,
      nargs: 1,
      alias: 'f',
      describe: "Report only on this function; '*' matches anything; may be repeated",
    },
    calls: { type: 'string', choices: CALL_POLICIES, default: 'auto', describe: 'When a call counts as a fence' },
    'trust-arguments': {
      type: 'boolean',
      describe: 'Do not treat arguments as sources: every caller fences after each load',
    },
    progress: { type: 'boolean', describe: 'Show progress even when standard error is not a terminal' },
    ...modelOptions,
  },
  examples: [
    ['mirfence audit enclave.so', 'Exit 0 only if nothing is open'],
    ["mirfence audit libcrypto.a -f 'AES_*' --format json", 'Some functions, for tools'],
  ],
  async run(flags, files) {
    if (files.length === 0) throw new MirfenceError("no file to audit; see 'mirfence audit --help'");
    const report = await audit(files, (file) => readInput(file, MAX_BINARY_BYTES), {
      ...modelFrom(flags),
      calls: flags.calls,
      trustArguments: flags.trustArguments,
      select: flags.function && matcher(flags.function),
      sourcesPerSink: flags.all ? Infinity : undefined,
      onProgress: progressLine('auditing', flags.progress),
    });
    showWarnings(report.warnings);
    // A misspelt name must not pass for a clean result.
    if (flags.function && report.functions.length === 0)
      throw new MirfenceError(`no function matches '${flags.function.join("' or '")}'`);
    writeOutputs([
      {
        path: '-',
        data: flags.format === 'json' ? formatJson(report) : formatAudit(report, listingLimit(flags), usesColour(1)),
      },
    ]);
    const { openGadgets, unprotected, unanalysed } = report.summary;
    return openGadgets + unprotected + unanalysed > 0 ? Exit.findings : Exit.fine;
  },
};
