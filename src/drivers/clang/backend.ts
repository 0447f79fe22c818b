// The splice's runs for one compile job of clang.
//
// Many code-generation options are not recorded in the IR, and llc has no spelling for some. So clang's own back end
// makes both the MIR and the direct assembly, and the fences are always grafted: every option takes effect, known or not.
import { valueAfter, valuesAfter, withoutPairs } from '../../support/words.js';
import type { Job } from './jobs.js';
import type { Tool } from '../../splice/discover.js';
import { disassembleLarge } from '../../splice/light-ir.js';
import { HARDEN_INLINE_LOADS } from '../../splice/llc-backend.js';
import { INLINE_ASM_HARDENING, SPLICE_POINT, type Backend } from '../../splice/splice.js';
import type { Workspace } from '../../support/workspace.js';

const ACTIONS = ['-emit-obj', '-S'];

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

/** Options that cc1 and cc1as spell alike. */
const FOR_ASSEMBLER =
  /^(?:--?mrelax-(?:relocations|all).*|--?compress-debug-sections.*|-mnoexecstack|--crel|-gdwarf64|-dwarf-version=.*|-msave-temp-labels|-msse2avx|-fdebug-compilation-dir=.*)$/;

export function generatesCode({ args }: Job): boolean {
  return args[0] === '-cc1' && args.some((argument) => ACTIONS.includes(argument));
}

/** A cc1 job ends with `-x LANGUAGE INPUT`. */
function retarget(
  args: readonly string[],
  action: readonly string[],
  output: string,
  input: readonly string[] = args.slice(-3),
): string[] {
  const options = withoutPairs(args.slice(0, -3), ['-o', '-split-dwarf-output']).filter(
    (argument) => !ACTIONS.includes(argument),
  );
  return [...options, ...action, '-o', output, ...input];
}

/** The job, changed to stop after optimising. The order of uses is kept, since code generation depends on it. */
export function frontEndArguments({ args }: Job, bitcode: string): string[] {
  return retarget(args, ['-emit-llvm-bc', '-emit-llvm-uselists'], bitcode);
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
  files: { bitcode: string; dwo?: string },
): Backend {
  const { program, args } = job;
  const name = args.at(-1)!;
  const llvmOptions = valuesAfter(args, '-mllvm');
  const hardensInlineAssembly = llvmOptions.some((option) => option.replace(/^--/, '-') === INLINE_ASM_HARDENING);
  const backEndArgs = withoutPairs(args, FRONT_END_PAIRS).filter((argument) => !FRONT_END_FLAGS.test(argument));
  const compile = (
    base: readonly string[],
    extra: string[],
    output: string,
    ir: string = files.bitcode,
  ): ReturnType<Backend['stop']> =>
    workspace.succeed(
      `compiling ${name}`,
      program,
      retarget(base, ['-S', '-disable-llvm-passes', ...extra], output, ['-x', 'ir', ir]),
    );
  const quietArgs = withoutPairs(backEndArgs, ['-stack-usage-file']);
  return {
    needsGraft: true,
    hardensInlineAssembly,
    stop: (mir, ir) => compile(quietArgs, ['-mllvm', `-stop-after=${SPLICE_POINT}`], mir, ir),
    compileDirectly: (assembly, ir) => compile(ir === undefined ? backEndArgs : quietArgs, [], assembly, ir),
    largeIr: async () =>
      args.some((argument) => argument.startsWith('-debug-info-kind='))
        ? disassembleLarge(workspace, llc, files.bitcode)
        : undefined,
    resume: (mir, output) =>
      workspace.succeed(`resuming the hardened MIR of ${name}`, llc.program, [
        ...resumeOptions(args),
        ...(hardensInlineAssembly ? [HARDEN_INLINE_LOADS] : []),
        `-start-after=${SPLICE_POINT}`,
        '-o',
        output,
        mir,
      ]),
    assemble: (assembly, object) =>
      workspace.succeed(`assembling ${name}`, program, [
        '-cc1as',
        '-filetype',
        'obj',
        ...['-triple', '-target-cpu', '-mrelocation-model', '-main-file-name'].flatMap((option) =>
          valuesAfter(args, option)
            .slice(-1)
            .flatMap((value) => [option, value]),
        ),
        ...args.filter((argument) => FOR_ASSEMBLER.test(argument)),
        ...llvmOptions
          .filter((option) => /^--?x86-(?:align|branches|pad)/.test(option))
          .flatMap((option) => ['-mllvm', option]),
        ...(files.dwo === undefined ? [] : ['-split-dwarf-output', files.dwo]),
        '-o',
        object,
        assembly,
      ]),
  };
}
