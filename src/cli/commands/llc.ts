// mirfence llc: a drop-in for llc.
import type { MirModule } from '../../mir/model.js';
import { checkTarget } from '../../pass/validate.js';
import { MirfenceError, type Warning } from '../../support/diagnostics.js';
import { readInput, refuseOverwrite, stemOf, writeError } from '../../support/files.js';
import { checkVersion, findLlcForIr } from '../../tools/find.js';
import { inSafeSyntax } from '../../tools/intel-syntax.js';
import { loadIr, looksLikeMir } from '../../tools/ir-input.js';
import {
  outputPath,
  parseLlcArguments,
  spell,
  tripleOf,
  valueOf,
  type LlcArguments,
} from '../../tools/llc-arguments.js';
import { compileWithLlc } from '../../drivers/llc/compile.js';
import { withWorkspace, type Workspace } from '../../support/workspace.js';
import type { Command } from '../options/command.js';
import { showTask } from '../../report/terminal.js';
import {
  checkReportPath,
  compileOptions,
  finish,
  tuningFrom,
  withPass,
  type CompileFlags,
} from '../options/options.js';
import { withUpstreamFlags } from '../options/upstream-flags.js';
import { requestedGraphs, type Graphs } from '../options/upstream-graphs.js';

const EXTENSIONS: Readonly<Record<string, string>> = { asm: '.s', obj: '.o', null: '.null' };
const ONLY_INFORMS = /^(?:version|help.*|print-(?:all-)?options)$/;
const CONFLICTS = /^(?:(?:stop|start)-(?:after|before)|run-pass|passes|enable-new-pm)$/;
const HANDLED_HERE = /^(?:filetype|split-dwarf-output|x|x86-lvi-load-.*|x86-experimental-lvi-inline-asm-hardening)$/;

async function compile(workspace: Workspace, flags: CompileFlags, args: LlcArguments): Promise<number> {
  const { options } = args;
  const conflict = options.find(({ name }) => CONFLICTS.test(name));
  if (conflict)
    throw new MirfenceError(
      `-${conflict.name} conflicts with the splice; run llc yourself and pipe its MIR through 'mirfence harden'`,
    );
  if (flags.tune && options.some(({ name }) => name.startsWith('x86-lvi-load-dot')))
    throw new MirfenceError(
      'the gadget graphs are drawn from MIR, which --tune does not go through; drop one of the two',
    );
  const fileType = valueOf(options, 'filetype') ?? 'asm';
  if (!Object.hasOwn(EXTENSIONS, fileType))
    throw new MirfenceError(`unknown -filetype '${fileType}'; choose asm, obj or null`);
  const output = outputPath(args, EXTENSIONS[fileType]);
  refuseOverwrite(output, 'output', args.input, 'input');
  checkReportPath(flags, args.input, output);

  const stem = stemOf(args.input, output);
  const input = loadIr(workspace, args.input, stem);
  if (looksLikeMir(input.text ?? ''))
    throw new MirfenceError("the input is MIR, not LLVM IR; use 'mirfence harden'", { file: input.name });
  checkTarget(tripleOf(options, input.triple), input.name);
  const llc = await findLlcForIr(workspace, flags.llc, input.producer);
  const warnings: Warning[] = checkVersion(llc);

  const dwoOutput = fileType === 'obj' ? valueOf(options, 'split-dwarf-output') : undefined;
  const dwoPath = dwoOutput && workspace.stage(stem, 'output.dwo');
  const llcJob = {
    llc,
    input,
    options: await inSafeSyntax(
      workspace,
      llc,
      input,
      options.filter(({ name }) => !HANDLED_HERE.test(name)),
      fileType,
    ),
    cfi: !flags.noCfi,
    dwoPath,
  };
  return withPass(flags, async (pass) => {
    let graphs: Graphs = { outputs: [] };
    const inspect = (module: MirModule): boolean =>
      (graphs = requestedGraphs(options, module, pass)).notHardened === undefined;
    const job = { name: input.name, stem, fileType: fileType === 'obj' ? 'obj' : 'asm' } as const;
    const spliced = await compileWithLlc(workspace, llcJob, job, {
      ...pass,
      cfi: !flags.noCfi,
      verifySplice: flags.verifySplice,
      tune: tuningFrom(flags),
      inspect,
    });
    writeError(spliced.diagnostics);
    const { outputs, notHardened } = graphs;
    if (notHardened) warnings.push(notHardened);
    if (fileType !== 'null') outputs.push({ path: output, data: spliced.output });
    if (dwoPath) outputs.push({ path: dwoOutput, data: readInput(dwoPath) });
    return finish(flags, { ...spliced.report, warnings: [...warnings, ...spliced.report.warnings] }, outputs);
  });
}

export const llcCommand: Command<CompileFlags> = {
  usage: 'llc [LLC-ARGUMENTS..]',
  summary: 'Compile LLVM IR as llc does, hardened',
  options: compileOptions,
  dropIn: { valueOptions: /^-o$/ },
  examples: [
    ['mirfence llc -O2 -relocation-model=pic -filetype=obj a.ll -o a.o', 'Make a hardened object'],
    ['mirfence llc --llc llc-19 --verify-splice a.bc', 'Prove that only fences were added'],
  ],
  run(flags, rest) {
    const args = parseLlcArguments(rest);
    return withWorkspace({ ...flags, onTask: showTask }, async (workspace) => {
      if (
        !args.options.some(
          ({ name, value }) => ONLY_INFORMS.test(name) || (value === 'help' && /^m(?:cpu|attr)$/.test(name)),
        )
      ) {
        return compile(workspace, withUpstreamFlags(flags, args.options), args);
      }
      // With no input and no output named, llc cannot go on to compile anything unhardened.
      const { program } = await findLlcForIr(workspace, flags.llc, undefined);
      await workspace.succeed(
        'printing information',
        program,
        [...spell(args.options), '-o', '/dev/null', '/dev/null'],
        { inherit: true },
      );
      return 0;
    });
  },
};
