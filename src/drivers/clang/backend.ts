// The splice's runs for a compile job of clang whose code the decoder cannot read.
//
// Many code-generation options are not recorded in the IR, and llc has no spelling for some. So clang's own back end
// makes both the MIR and the direct assembly, and the fences are always grafted: every option takes effect.
import type { Assembler } from '../../tools/assembler.js';
import { valueAfter, valuesAfter, withoutPairs } from '../../support/words.js';
import type { Job } from '../../tools/compiler-plan.js';
import type { Tool } from '../../tools/find.js';
import { disassembleLarge } from '../../splice/light-ir.js';
import { SPLICE_POINT, type Backend } from '../../splice/splice.js';
import type { Workspace } from '../../support/workspace.js';
import { retarget, withoutInlineComments } from './arguments.js';

/** These name files that the front end has already written. */
const FRONT_END_PAIRS = [
  '-dependency-file',
  '-MT',
  '-header-include-file',
  '-serialize-diagnostic-file',
  '-opt-record-file',
  '-opt-record-passes',
  '-opt-record-format',
];
const FRONT_END_FLAGS = /^(?:-v|-H|-MP|-sys-header-deps|-ftime-trace.*|-stats-file=.*)$/;

export function backEndArguments(args: readonly string[]): string[] {
  return withoutPairs(args, FRONT_END_PAIRS).filter((argument) => !FRONT_END_FLAGS.test(argument));
}

/** What llc must know to print the same instructions. */
function resumeOptions(args: readonly string[]): string[] {
  const features = valuesAfter(args, '-target-feature');
  const codeModel = args.findLast((argument) => argument.startsWith('-mcmodel='))?.slice('-mcmodel='.length);
  return [
    args.some((argument) => /^-O[^0]/.test(argument)) ? '-O2' : '-O0',
    `-relocation-model=${valueAfter(args, '-mrelocation-model') ?? 'pic'}`,
    ...valuesAfter(args, '-target-cpu')
      .slice(-1)
      .map((cpu) => `-mcpu=${cpu}`),
    ...(features.length > 0 ? [`-mattr=${features.join()}`] : []),
    ...(codeModel === undefined || codeModel === 'default' ? [] : [`-code-model=${codeModel}`]),
    ...(args.includes('-no-integrated-as') ? ['-no-integrated-as'] : []),
    ...(args.includes('-femulated-tls') ? ['-emulated-tls'] : []),
    ...valuesAfter(args, '-I').map((folder) => `-I=${folder}`),
    ...valuesAfter(args, '-mllvm').filter((option) => /^--?x86-/.test(option)),
  ];
}

export function clangBackend(
  workspace: Workspace,
  job: Job,
  llc: Tool,
  bitcode: string,
  assembler: Assembler,
): Backend {
  const { program, args } = job;
  const name = args.at(-1)!;
  const backEndArgs = withoutInlineComments(backEndArguments(args));
  const compile = (
    base: readonly string[],
    extra: string[],
    output: string,
    ir: string = bitcode,
  ): ReturnType<Backend['stop']> =>
    workspace.succeed(
      `compiling ${name}`,
      program,
      retarget(base, ['-S', '-disable-llvm-passes', ...extra], output, ['-x', 'ir', ir]),
    );
  const quietArgs = withoutPairs(backEndArgs, ['-stack-usage-file']);
  return {
    needsGraft: true,
    llvmOptions: valuesAfter(args, '-mllvm'),
    assembler: () => assembler,
    stop: (mir, ir) => compile(quietArgs, ['-mllvm', `-stop-after=${SPLICE_POINT}`], mir, ir),
    compileDirectly: (assembly, ir) => compile(ir === undefined ? backEndArgs : quietArgs, [], assembly, ir),
    largeIr: async () =>
      args.some((argument) => argument.startsWith('-debug-info-kind='))
        ? disassembleLarge(workspace, llc, bitcode)
        : undefined,
    resume: (mir, output) =>
      workspace.succeed(`resuming the hardened MIR of ${name}`, llc.program, [
        ...resumeOptions(args),
        `-start-after=${SPLICE_POINT}`,
        '-o',
        output,
        mir,
      ]),
  };
}
