// Hardens assembly. The assembler is the parser:
//
// 1. Assemble with each statement's address marked, and recover the control flow from the machine code.
// 2. Rewrite what no fence can protect.
// 3. Run the pass on each routine.
// 4. Repair the branches that the edits would break, and edit the text.
// 5. Assemble that, and check that it is the original plus the edits.
// 6. Audit the object.
import { writeFileSync } from 'node:fs';
import { gate } from '../audit/gate.js';
import { inFile } from '../audit/inputs.js';
import { greedy } from '../cut/greedy.js';
import { readElf } from '../elf/elf.js';
import { Image } from '../elf/image.js';
import { decoderFor } from '../machine/decode.js';
import { makeReport, type Report } from '../pass/results.js';
import { MirfenceError } from '../support/diagnostics.js';
import { MAX_BINARY_BYTES, readInput } from '../support/files.js';
import { countLines } from '../support/text.js';
import { ToolFailure, type Completed, type Workspace } from '../support/workspace.js';
import type { Assembler, Purpose } from '../tools/assembler.js';
import { repairBranches } from './branches.js';
import { fenceRoutines } from './fence-routines.js';
import { Job, type AssemblyOptions } from './job.js';
import { checkLayout } from './layout.js';
import { narrowFieldsOf } from './marks.js';
import { render, type Style } from './render.js';
import { repairLviReturns, rewriteUnprotected } from './rewrites.js';
import { lineMarker, Source } from './source.js';
import { unknownFormsIn } from './unknown.js';
import { verifyEdits, verifyMarks } from './verify.js';

export interface AssemblyInput {
  /** For messages. */
  readonly name: string;
  /** Where --save-temps puts the stages. */
  readonly stem: string;
  /** A byte string. */
  readonly text: string;
  /** Whether a compiler wrote it, and marked its inline assembly. */
  readonly isCompiled: boolean;
  /** Whether the text is the output, and the object only its proof. */
  readonly wantsText: boolean;
  /** The major version of the LLVM that wrote it, whose returns may need a repair. */
  readonly llvmVersion?: number;
}

export interface Hardened {
  /** The text or the object. */
  readonly output: Buffer;
  readonly report: Report;
  /** What the assembler printed. */
  readonly diagnostics: string;
}

/** The assembler rejects the input as it came. */
export class AssemblerRejection extends ToolFailure {}

interface Assembled extends Completed {
  readonly object: string;
}

const TOO_NARROW = /truncated|shortened|out of range|too large/;

/** GNU as only warns of a value that does not fit its field. */
const truncationsIn = ({ stderr }: Completed): string[] =>
  stderr.split('\n').filter((line) => /warning: /i.test(line) && TOO_NARROW.test(line));

class Hardening {
  private readonly source: Source;
  /** A compiler refers to everything by label, so an insertion can break only a narrow distance in what it wrote. */
  private readonly verifies: boolean;
  /** How many values the assembler cuts short in the input as it came. */
  private truncations = 0;

  constructor(
    private readonly workspace: Workspace,
    private readonly assembler: Assembler,
    private readonly input: AssemblyInput,
    private readonly options: AssemblyOptions,
  ) {
    this.source = new Source(input.text, { ...input, includeFolders: assembler.includeFolders });
    this.verifies =
      options.verifySplice === true ||
      this.source.statements.some(
        (each) => (each.isHandWritten && (each.kind === 'instruction' || each.kind === 'data')) || narrowFieldsOf(each),
      );
  }

  private async assemble(
    text: string,
    stage: string,
    purpose: Purpose,
    assembler: Assembler = this.assembler,
  ): Promise<Assembled> {
    const path = this.workspace.stage(this.input.stem, `${stage}.s`);
    const object = this.workspace.scratch(`${stage}.o`);
    writeFileSync(path, text, 'latin1');
    const result = await assembler.run(path, object, purpose);
    // Some of LLVM's messages take no notice of the line marker.
    const added = countLines(/^(?:\.set .*\r?\n)*# 1 ".*\n/.exec(text)?.[0] ?? '');
    const name = this.input.isCompiled ? `${this.input.name} (assembly)` : this.input.name;
    const [first, ...rest] = result.stderr.split(path);
    const messages = rest.map((message) => name + message.replace(/^:(\d+)/, (_, line) => `:${line - added}`));
    return { ...result, stderr: first + messages.join(''), object };
  }

  private imageOf({ object }: Assembled): Image {
    return inFile(this.input.name, () => new Image(readElf(readInput(object, MAX_BINARY_BYTES))));
  }

  /** The input's own errors come first. If it has none, the edits caused these. */
  private async explainFailure({ stderr }: Completed, what: string): Promise<never> {
    const { name, text, isCompiled } = this.input;
    const original = await this.assemble((isCompiled ? '' : lineMarker(1, name)) + text, 'original', 'final');
    if (original.exitCode !== 0) throw new AssemblerRejection(this.assembler.program, `assembling ${name}`, original);
    const [, file = name, line, cause = stderr.trim().split('\n')[0]] =
      /^(.*?):(\d+):(?:\d+:)? (?:(?:fatal )?error|warning(?=.*(?:truncated|shortened))): (.*)/im.exec(stderr) ?? [];
    const remedy = TOO_NARROW.test(cause) ? '; if that is a difference of labels, make its field wider' : '';
    throw new MirfenceError(`cannot harden this: ${what}, the assembler says: ${cause}${remedy}`, {
      file: isCompiled ? name : file,
      line: isCompiled || !line ? undefined : Number(line),
    });
  }

  /** Where the result is checked against the probe, both must come from the same assembler. */
  private async probe(): Promise<Assembled> {
    const text = render(this.source, undefined, 'marked');
    const { quicker } = this.assembler;
    const quick = quicker && !this.verifies ? await this.assemble(text, 'marked', 'probe', quicker) : undefined;
    return quick?.exitCode === 0 && quick.stderr === '' ? quick : this.assemble(text, 'marked', 'probe');
  }

  async read(): Promise<Job> {
    const probing = this.probe();
    // The decoder loads while the assembler runs.
    decoderFor(this.options);
    const probe = await probing;
    if (probe.exitCode !== 0) await this.explainFailure(probe, 'with its statements marked');
    this.truncations = truncationsIn(probe).length;
    const { source, options, assembler } = this;
    const job = inFile(
      this.input.name,
      () => new Job(source, this.imageOf(probe), options, assembler.startsInIntelSyntax === true),
    );
    const { program } = job;
    for (const { address } of program.undecodable) job.leave(address, program.functions.at(address)!.name);
    return job;
  }

  async harden(job: Job): Promise<Hardened> {
    const { input, options, source } = this;
    rewriteUnprotected(job);
    if (input.llvmVersion !== undefined) repairLviReturns(job, input.llvmVersion);
    const functions = await fenceRoutines(job);
    checkLayout(job);
    if (this.verifies)
      repairBranches(
        job,
        new Set([...job.program.routines.values()].flatMap((routine) => (job.mayBeData(routine) ? [] : routine.code))),
      );

    const style: Style = input.wantsText || input.isCompiled ? 'readable' : 'same-lines';
    const text = render(source, job.edits, style);
    const [final, marked] = await Promise.all([
      this.assemble(text, 'hardened', 'final'),
      this.verifies || job.hasUnknown
        ? this.assemble(render(source, job.edits, 'marked'), 'checked', 'probe')
        : undefined,
    ]);
    for (const run of [marked, final])
      if (run && (run.exitCode !== 0 || truncationsIn(run).length > this.truncations))
        await this.explainFailure(run, 'with its fences in');
    const image = marked && this.imageOf(marked);
    if (this.verifies) inFile(input.name, () => verifyEdits(job, image!));
    if (image && !this.assembler.pads) verifyMarks(job, image, this.imageOf(final));

    const object = readInput(final.object, MAX_BINARY_BYTES);
    // Only the marks say where an unknown instruction ends, so the gate then reads the same code with those.
    const open = await gate(input.name, job.hasUnknown ? readInput(marked!.object, MAX_BINARY_BYTES) : object, {
      ...options,
      leftOpen: job.leftOpen,
      unknownForms: job.hasUnknown ? unknownFormsIn(image!, source) : undefined,
    });
    return {
      output: input.wantsText ? Buffer.from(text, 'latin1') : object,
      report: {
        ...makeReport('harden', [input.name], functions, [...job.warnings, ...open]),
        strategy: (options.strategy ?? greedy).name,
      },
      diagnostics: final.stdout + final.stderr,
    };
  }
}

export async function hardenAssembly(
  workspace: Workspace,
  assembler: Assembler,
  input: AssemblyInput,
  options: AssemblyOptions,
): Promise<Hardened> {
  const hardening = new Hardening(workspace, assembler, input, options);
  return hardening.harden(await hardening.read());
}
