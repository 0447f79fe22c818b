// mirfence asm: assembly to hardened assembly.
import { isPreprocessed } from '../../drivers/asm/preprocess.js';
import { hardenStandalone } from '../../drivers/asm/standalone.js';
import { tuneForShortRun } from '../../support/engine.js';
import { displayName, readInput, refuseOverwrite, writeError } from '../../support/files.js';
import { withWorkspace } from '../../support/workspace.js';
import type { Command } from '../options/command.js';
import { showTask } from '../../report/terminal.js';
import {
  changeOptions,
  checkReportPath,
  hardenOptions,
  leaveOption,
  stageOptions,
  type HardenFlags,
  type ToolchainFlags,
} from '../options/options.js';
import { finish, withPass } from '../tasks/hardening.js';

interface Flags extends HardenFlags, ToolchainFlags {
  readonly output: string;
  readonly as?: string;
  readonly include?: string[];
  readonly define?: string[];
  readonly '--'?: string[];
}

export const asmCommand: Command<Flags> = {
  usage: 'asm [FILE] [-- ASSEMBLER-ARGUMENTS..]',
  summary: 'Insert fences into assembly, and rewrite what no fence can protect',
  options: {
    output: { type: 'string', alias: 'o', default: '-', describe: 'Where to write the assembly' },
    as: { type: 'string', describe: 'The assembler that reads it', defaultDescription: 'as, then llvm-mc' },
    include: { type: 'string', array: true, nargs: 1, alias: 'I', describe: 'A folder to search for included files' },
    define: {
      type: 'string',
      array: true,
      nargs: 1,
      alias: 'D',
      describe: 'A macro for the preprocessor, which a .S file goes through',
    },
    ...hardenOptions,
    ...changeOptions,
    ...leaveOption,
    ...stageOptions,
  },
  examples: [
    ['mirfence asm --strict sha256.s -o sha256.hardened.s', 'Harden hand-written or generated assembly'],
    ['perl aesni-x86_64.pl elf | mirfence asm --stats > aesni.s', 'In a pipeline'],
  ],
  run: (flags, [path = '-']) =>
    withWorkspace({ ...flags, onTask: showTask }, async (workspace) => {
      tuneForShortRun();
      checkReportPath(flags, path, flags.output);
      const { output } = flags;
      if (isPreprocessed(path)) refuseOverwrite(output, 'preprocessed output', path, 'input');
      const input = {
        name: displayName(path),
        content: readInput(path),
        path: path === '-' ? undefined : path,
        output,
      };
      const tools = {
        assembler: flags.as,
        assemblerArguments: flags['--']?.map(String),
        includeFolders: flags.include,
        defines: flags.define,
        onDiagnostics: writeError,
      };
      const { assembly, report, sideFiles } = await withPass(flags, (pass) =>
        hardenStandalone(workspace, input, tools, pass),
      );
      return finish(flags, report, [{ path: output, data: assembly }, ...sideFiles]);
    }),
};
