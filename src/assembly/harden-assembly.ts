// Hardens assembly. The assembler is the parser:
//
// 1. Assemble with each statement's address marked, and recover the control flow from the machine code.
// 2. Rewrite what no fence can protect.
// 3. Run the pass on each routine.
// 4. Repair the branches and unwind records that the edits would break, and edit the text.
// 5. Assemble that, and check that it is the original plus the edits.
// 6. Audit the object.
//
// What has to be refused is gathered on the way, so that one run reports it all.
// With --count-fences the result goes through the same steps again, and step 3 then adds the counters.
import { writeFileSync } from 'node:fs';
import { gate } from '../audit/gate.js';
import { inFile } from '../audit/inputs.js';
import { readElf } from '../elf/elf.js';
import { Image } from '../elf/image.js';
import { decoderFor } from '../binary/decode/decoder.js';
import { methodOf } from '../pass/close-gadgets.js';
import { makeReport, type FunctionReport, type Report } from '../pass/results.js';
import { MirfenceError, Refusals, type Warning } from '../support/diagnostics.js';
import { MAX_BINARY_BYTES, readInput } from '../support/files.js';
import { countLines } from '../support/text.js';
import { ToolFailure, type Completed, type Workspace } from '../support/workspace.js';
import type { Assembler, Purpose } from '../tools/assembler.js';
import { repairBranches } from './passes/repair-branches.js';
import { fenceRoutines } from './passes/place-fences.js';
import { Job, OR_LEAVE, type AssemblyOptions } from './unit/job.js';
import { checkLayout } from './verify/layout-assumptions.js';
import { nowAt, warnOfExcludedRanges } from './unit/excluded-ranges.js';
import { narrowFieldsOf } from './text/markers.js';
import { MemoryBranches } from './passes/memory-branches.js';
import { AddressMap } from './edit/address-map.js';
import { render, type Style } from './edit/render.js';
import { repairLviReturns, rewriteUnprotected } from './passes/rewrites.js';
import { ComputedJumps } from './computed-jumps/computed-jumps.js';
import { lineMarker, Source } from './text/source.js';
import { unknownFormsIn } from './unit/unknown-instructions.js';
import { widenUnwindAdvances } from './passes/repair-unwind-records.js';
import { verifyEdits, verifyMarkers } from './verify/verify.js';

export interface AssemblyInput {
  /** For messages. */
  readonly name: string;
  /** Where --save-temps puts the stages. */
  readonly stem: string;
  /** A byte string. */
  readonly text: string;
  /** Whether a compiler wrote it, and marked its inline assembly. */
  readonly isCompiled: boolean;
  /** Whether it was lifted from an object. */
  readonly isLifted?: boolean;
  readonly withNames?: (text: string) => string;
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

/** Step 3. It may give text that has to follow the file's own. */
type Insertion = (job: Job) => Promise<{ functions: FunctionReport[]; appendix?: string }>;

interface Assembled extends Completed {
  readonly object: string;
}

const TOO_NARROW = /truncated|shortened|out of range|too large/;

const COMPLAINT = /^(.*?):(\d+):(?:\d+:)? (?:(?:fatal )?error|warning(?=.*(?:truncated|shortened))): (.*)/gim;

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
    const leaves = (options.leave?.length ?? 0) > 0;
    this.source = new Source(input.text, {
      ...input,
      includeFolders: assembler.includeFolders,
      hasLandmarks: leaves && !input.isLifted,
    });
    this.verifies =
      leaves ||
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
  private async explainFailure({ stderr }: Completed, what: string): Promise<MirfenceError[]> {
    const { name, text, isCompiled } = this.input;
    const original = await this.assemble((isCompiled ? '' : lineMarker(1, name)) + text, 'original', 'final');
    if (original.exitCode !== 0) throw new AssemblerRejection(this.assembler.program, `assembling ${name}`, original);
    const found = [...stderr.matchAll(COMPLAINT)];
    return (found.length > 0 ? found : [[]]).map(([, file = name, line, cause = stderr.trim().split('\n')[0]]) => {
      const remedy = TOO_NARROW.test(cause)
        ? 'if that is a difference of labels, make its field wider'
        : 'write it another way';
      const location = isCompiled ? { file: name } : { file, line: line ? Number(line) : undefined };
      return new MirfenceError(
        `cannot harden this: ${what}, the assembler says: ${cause}; ${remedy}; ${OR_LEAVE}`,
        location,
      );
    });
  }

  /** Where the result is checked against the probe, both must come from the same assembler. */
  private async probe(): Promise<Assembled> {
    const text = render(this.source, undefined, 'marked');
    const { quicker } = this.assembler;
    const quick = quicker && !this.verifies ? await this.assemble(text, 'marked', 'probe', quicker) : undefined;
    return quick?.exitCode === 0 && quick.stderr === '' ? quick : this.assemble(text, 'marked', 'probe');
  }

  private async read(): Promise<Job> {
    const probing = this.probe();
    // The decoder loads while the assembler runs.
    decoderFor(this.options);
    const probe = await probing;
    if (probe.exitCode !== 0) throw new Refusals(await this.explainFailure(probe, 'with its statements marked'));
    this.truncations = truncationsIn(probe).length;
    const { source, options, assembler } = this;
    const job = inFile(
      this.input.name,
      () => new Job(source, this.imageOf(probe), options, assembler.startsInIntelSyntax === true),
    );
    const { program } = job;
    for (const { address } of program.undecodable) job.markUnhardenable(address);
    return job;
  }

  private async edit(
    job: Job,
    insert: Insertion,
  ): Promise<Awaited<ReturnType<Insertion>> & { computedJumps: ComputedJumps }> {
    const branches = new MemoryBranches(job);
    const computedJumps = new ComputedJumps(job, branches);
    warnOfExcludedRanges(job);
    rewriteUnprotected(job, branches);
    if (this.input.llvmVersion !== undefined) repairLviReturns(job, this.input.llvmVersion);
    const inserted = await insert(job);
    checkLayout(job);
    computedJumps.mapAll();
    if (this.verifies) {
      const routines = [...job.program.routines.values()].filter((routine) => !job.mayBeData(routine));
      repairBranches(job, new Set(routines.flatMap(({ code }) => code)));
      widenUnwindAdvances(job);
    }
    return { ...inserted, computedJumps };
  }

  /** Only the marks say where unknown instructions and left code are, so the gate then reads the same code with those. */
  private gate(
    job: Job,
    final: Assembled,
    marked: Assembled | undefined,
    addressMap: AddressMap | undefined,
  ): Promise<Warning[]> {
    const { name } = this.input;
    const options = { ...this.options, unhardenable: job.unhardenable };
    if (!job.hasUnknown && job.excluded.length === 0)
      return gate(name, readInput(final.object, MAX_BINARY_BYTES), options);
    const excludedCode = job.excluded.map((excluded) => nowAt(addressMap!, excluded));
    const unknownForms = unknownFormsIn(addressMap!.image, this.source);
    return gate(name, readInput(marked!.object, MAX_BINARY_BYTES), { ...options, excludedCode, unknownForms });
  }

  async run(insert: Insertion): Promise<Hardened & { text: string }> {
    const { input, options, source } = this;
    const job = await this.read();
    const { functions, computedJumps, appendix = '' } = await this.edit(job, insert);
    const style: Style = input.wantsText || input.isCompiled ? 'readable' : 'same-lines';
    const text = render(source, job.edits, style) + appendix;
    const [final, marked] = await Promise.all([
      this.assemble(text, 'hardened', 'final'),
      this.verifies || job.hasUnknown
        ? this.assemble(render(source, job.edits, 'marked') + appendix, 'checked', 'probe')
        : undefined,
    ]);
    const failed = [marked, final].find(
      (run) => run && (run.exitCode !== 0 || truncationsIn(run).length > this.truncations),
    );
    for (const error of failed ? await this.explainFailure(failed, 'with its fences in') : []) job.refuse(error);
    let addressMap: AddressMap | undefined;
    if (marked?.exitCode === 0) {
      job.attempt(() => {
        addressMap = new AddressMap(job, this.imageOf(marked));
        if (this.verifies) inFile(input.name, () => verifyEdits(addressMap!, computedJumps));
        if (!failed && !this.assembler.pads) verifyMarkers(job, addressMap.image, this.imageOf(final));
      });
    }
    job.throwRefusals();

    const open = await this.gate(job, final, marked, addressMap);
    return {
      text,
      output: input.wantsText ? Buffer.from(text, 'latin1') : readInput(final.object, MAX_BINARY_BYTES),
      report: {
        ...makeReport('harden', [input.name], functions, [...job.warnings, ...open]),
        ...methodOf(options),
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
  const run = (given: AssemblyInput, insert: Insertion): ReturnType<Hardening['run']> =>
    new Hardening(workspace, assembler, given, options).run(insert);
  const fencing: Insertion = async (job) => ({ functions: await fenceRoutines(job) });
  if (!options.countFences) return run(input, fencing);

  // Text that is not for reading keeps each statement on its line.
  const { text, report } = await run({ ...input, wantsText: false }, fencing);
  const { addCounters } = await import('./counting/counters.js');
  const again = { ...input, text, stem: `${input.stem}.counted`, llvmVersion: undefined };
  const counted = await run(again, async (job) => ({ functions: [], appendix: addCounters(job) }));
  const uncounted = counted.report.warnings.filter(({ code }) => code === 'not-counted');
  return { ...counted, report: { ...report, warnings: [...report.warnings, ...uncounted] } };
}
