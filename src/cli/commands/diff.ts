// mirfence diff: runs LLVM's pass and ours on the same MIR.
import { diffModule } from '../../compare/diff.js';
import { earlyMir } from '../../compare/early-mir.js';
import { runUpstream } from '../../compare/upstream.js';
import { validateModule } from '../../pass/validate.js';
import { formatDiff } from '../../report/diff.js';
import { formatJson } from '../../report/table.js';
import { stemOf, writeOutputs } from '../../support/files.js';
import { checkVersion, findLlcForIr } from '../../tools/find.js';
import { loadIr } from '../../tools/ir-input.js';
import { withWorkspace } from '../../support/workspace.js';
import { Exit, type Command } from '../options/command.js';
import {
  listingLimit,
  listingOptions,
  strategyOptions,
  toolchainOptions,
  type ListingFlags,
  type StrategyFlags,
  type ToolchainFlags,
} from '../options/options.js';
import { showTask, showWarnings, usesColour } from '../../report/terminal.js';
import { withPass } from '../tasks/hardening.js';

interface Flags extends ListingFlags, StrategyFlags, ToolchainFlags {
  readonly sideBySide?: boolean;
  readonly '--'?: string[];
}

export const diffCommand: Command<Flags> = {
  usage: 'diff [FILE] [-- LLC-ARGUMENTS..]',
  summary: "Compare with LLVM's own pass, on IR or early MIR",
  options: {
    ...listingOptions,
    'side-by-side': { type: 'boolean', describe: "List both sides' fences" },
    ...toolchainOptions,
    ...strategyOptions,
  },
  examples: [
    ['mirfence diff a.ll --side-by-side', 'See where the fences differ, and what LLVM leaves open'],
    ['mirfence diff a.ll --strategy llvm -- -O3', "With LLVM's heuristic"],
  ],
  run: (flags, [path = '-']) =>
    withWorkspace({ ...flags, onTask: showTask }, async (workspace) => {
      const stem = stemOf(path);
      const input = loadIr(workspace, path, stem);
      const llc = await findLlcForIr(workspace, flags.llc, input.producer);
      const warnings = checkVersion(llc);
      const module = await earlyMir(workspace, llc, input, {
        stem,
        cfi: !flags.noCfi,
        llcArguments: flags['--'] ?? [],
      });
      warnings.push(...validateModule(module));
      const diff = await withPass(flags, async (options) =>
        diffModule(module, await runUpstream(workspace, llc, module, stem, options), llc.version, {
          ...options,
          sourcesPerSink: flags.all ? Infinity : undefined,
        }),
      );
      showWarnings([...warnings, ...diff.warnings]);
      const textOptions = { sideBySide: flags.sideBySide === true, limit: listingLimit(flags), colour: usesColour(1) };
      writeOutputs([{ path: '-', data: flags.format === 'json' ? formatJson(diff) : formatDiff(diff, textOptions) }]);
      const { llvm, mirfence, gadgets } = diff.summary;
      return llvm.openGadgets + mirfence.openGadgets + gadgets.unexplained > 0 ? Exit.findings : Exit.fine;
    }),
};
