// The splice's runs, made with llc and llvm-mc.
import { commandAssembler } from './assembler.js';
import { hasDebugInfo } from '../mir/embedded-ir.js';
import { requireBesideLlc, type Tool } from './find.js';
import type { IrInput } from './ir-input.js';
import { disassembleLarge } from '../splice/light-ir.js';
import { isEnabled, spell, tripleOf, valueOf, type LlcOption } from './llc-arguments.js';
import { SPLICE_POINT, type Backend } from '../splice/splice.js';
import type { Workspace } from '../support/workspace.js';

/** Options known to act the same on a resumed compile as on a direct one. Any other takes the graft. */
const SURVIVES_RESUME = new RegExp(
  `^(?:O\\d?|${[
    'march',
    'mcpu',
    'mattr',
    'mtriple',
    'relocation-model',
    'code-model',
    'frame-pointer',
    'function-sections',
    'data-sections',
    'unique-section-names',
    'addrsig',
    'asm-verbose',
    'x86-asm-syntax',
    'fp-contract',
    'fast-isel',
    'regalloc',
    'use-ctors',
    'debugger-tune',
    'dwarf-version',
    'disable-tail-calls',
    'opaque-pointers',
    'relax-elf-relocations',
    'x86-relax-relocations',
  ].join('|')})$`,
);

/** Options that write or print something of their own, which only the direct compile should do. */
const HAS_OWN_OUTPUT =
  /^(?:pass-remarks|stack-usage-file|stats|time-|print-|debug-pass|info-output-file|split-dwarf-file)/;

/** Options of object emission, which llvm-mc spells the same. */
const FOR_ASSEMBLER =
  /^(?:I$|mcpu|x86-align-branch|x86-branches-within|x86-pad-|x86-relax-relocations|x86-sse2avx|mc-relax-all|compress-debug-sections|crel|dwarf64)/;

/** LLVM's own load hardening is turned off. The last mention of a feature decides. */
export function featureFlag(cfi: boolean): string {
  return `-mattr=${cfi ? '+lvi-cfi,' : ''}-lvi-load-hardening`;
}

export interface LlcJob {
  readonly llc: Tool;
  readonly input: IrInput;
  /** Without -o, -filetype and -split-dwarf-output. */
  readonly options: readonly LlcOption[];
  readonly cfi: boolean;
  /** Where the split DWARF goes. */
  readonly dwoPath?: string;
}

function assemblerArguments({ llc, input, options, dwoPath }: LlcJob, dwarfVersion: string | undefined): string[] {
  const triple = tripleOf(options, input.triple);
  const isLarge =
    (valueOf(options, 'code-model') ?? (/!"Code Model", i32 4/.test(input.text ?? '') && 'large')) === 'large';
  const relax = options.findLast(({ name }) => name === 'relax-elf-relocations');
  return [
    '-filetype=obj',
    `-triple=${triple ?? 'x86_64-unknown-linux-gnu'}`,
    ...spell(options.filter(({ name }) => FOR_ASSEMBLER.test(name))),
    // llc 14 leaves GOT relocations unrelaxed by default, and its llvm-mc does not.
    ...(relax || llc.version < 16
      ? [`-relax-relocations=${relax !== undefined && isEnabled([relax], relax.name)}`]
      : []),
    ...(isLarge ? ['-large-code-model', '-position-independent'] : []),
    ...(dwarfVersion === undefined ? [] : [`-dwarf-version=${dwarfVersion}`]),
    ...(dwoPath === undefined ? [] : [`-split-dwarf-file=${dwoPath}`]),
  ];
}

export function llcBackend(workspace: Workspace, job: LlcJob): Backend {
  const { llc, input, options } = job;
  const feature = featureFlag(job.cfi);
  const quietOptions = [...spell(options.filter(({ name }) => !HAS_OWN_OUTPUT.test(name))), feature];
  const hasDebug = hasDebugInfo(input.text ?? '');
  // A comment in inline assembly could pass for the marker that ends it. Bitcode cannot be searched for one.
  const hidesComments =
    (input.text?.includes('NO_APP') ?? true) && !options.some(({ name }) => name === 'preserve-as-comments');
  const comments = hidesComments ? ['-preserve-as-comments=false'] : [];
  const compile = (args: string[], output: string, ir: string = input.argument): ReturnType<Backend['stop']> =>
    workspace.succeed(`compiling ${input.name}`, llc.program, [...args, ...comments, '-o', output, '--', ir], {
      stdin: ir === '-' ? input.stdin : undefined,
    });
  return {
    llvmOptions: quietOptions,
    needsGraft: job.dwoPath !== undefined || options.some(({ name }) => !SURVIVES_RESUME.test(name)) || hasDebug,
    stop: (mir, ir) => compile([...quietOptions, `-stop-after=${SPLICE_POINT}`], mir, ir),
    compileDirectly: (assembly, ir) =>
      compile(ir === undefined ? [...spell(options), feature] : quietOptions, assembly, ir),
    largeIr: async () => {
      if (input.text === undefined) return disassembleLarge(workspace, llc, input.stdin ?? input.argument);
      return hasDebug ? input.text : undefined;
    },
    resume: (mir, output, fileType) =>
      workspace.succeed(`resuming the hardened MIR of ${input.name}`, llc.program, [
        ...quietOptions.filter((option) => !/^-verify-machineinstrs/.test(option)),
        ...comments,
        `-start-after=${SPLICE_POINT}`,
        `-filetype=${fileType}`,
        '-o',
        output,
        mir,
      ]),
    assembler: (moduleDwarfVersion) =>
      commandAssembler(
        workspace,
        requireBesideLlc(llc, 'llvm-mc'),
        assemblerArguments(job, valueOf(options, 'dwarf-version') ?? moduleDwarfVersion),
      ),
  };
}
