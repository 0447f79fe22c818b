// Hardens one relocatable object: lifts it to assembly, proves that text against it, and takes the assembly route.
import { existsSync, writeFileSync } from 'node:fs';
import type { Paths } from '../../analysis/checker.js';
import { isFence } from '../../assembly/counting/fence-reasons.js';
import { hardenAssembly } from '../../assembly/harden-assembly.js';
import type { AssemblyOptions } from '../../assembly/unit/job.js';
import { auditObject, hasClosableFindings } from '../../audit/gate.js';
import { inFile, type Input } from '../../audit/inputs.js';
import { readRecords } from '../../audit/results/hardening-record.js';
import { countFindings, type HardeningRecord } from '../../audit/results/results.js';
import { findCoverageGaps } from '../../audit/coverage/find-gaps.js';
import { hasCounters } from '../../counts/format.js';
import { isElf, readElf, SectionFlag, type Elf } from '../../elf/elf.js';
import { Image } from '../../elf/image.js';
import { lift, type Lifted } from '../../lift/lift.js';
import { Original } from '../../lift/input-object.js';
import { differences } from '../../lift/same-object.js';
import { decoderFor } from '../../binary/decode/decoder.js';
import { isUnprotected, recoverProgram, type Program } from '../../binary/program.js';
import { makeReport, type Report } from '../../pass/results.js';
import { MirfenceError, Refusals } from '../../support/diagnostics.js';
import { MAX_BINARY_BYTES, readInput } from '../../support/files.js';
import { isBitcode } from '../../support/text.js';
import type { Workspace } from '../../support/workspace.js';
import type { Assembler } from '../../tools/assembler.js';

export interface RewriteOptions extends AssemblyOptions {
  /** The paths on which an object must be closed to be left alone. By default they are audit's. */
  readonly closedFor?: Paths;
}

export interface Rewritten {
  /** Undefined if the input needs no change. */
  readonly bytes: Buffer | undefined;
  readonly report: Report;
}

export const ASSEMBLER = 'as';

/** Whatever its defaults, it must add no note of its own. */
export const ASSEMBLER_ARGUMENTS = ['--64', '-mx86-used-note=no', '-mrelax-relocations=yes'];

const DIFFERENCES_SHOWN = 3;

const unchanged = (file: string): Rewritten => ({ bytes: undefined, report: makeReport('harden', [file], [], []) });

function assemblerFor(workspace: Workspace, { symbols }: Original): Assembler {
  // It writes its folder into the line tables' unit.
  const args = [...ASSEMBLER_ARGUMENTS, '--debug-prefix-map', `${workspace.directory}=.`];
  const run: Assembler['run'] = async (source, object, purpose) => {
    const options = { cwd: workspace.directory, env: { PWD: workspace.directory } };
    const result = await workspace.run(ASSEMBLER, [...args, '-o', object, source], options);
    if (purpose === 'final' && existsSync(object))
      writeFileSync(object, symbols.restore(readInput(object, MAX_BINARY_BYTES)));
    return result;
  };
  return { program: ASSEMBLER, includeFolders: [], run };
}

function readObject({ file, bytes }: Input): Elf {
  const refuse = (cause: string): never => {
    throw new MirfenceError(`cannot rewrite this: ${cause}`, { file });
  };
  if (isBitcode(bytes)) refuse("it is LLVM bitcode, which is hardened by a link through 'mirfence cc'");
  const elf = readElf(bytes);
  if (!elf.relocatable)
    refuse(
      'it is linked, so nothing says which numbers are addresses; rewrite its objects, or link it with --rewrite-libraries',
    );
  return elf;
}

function lacksCounters({ image, routines }: Program): boolean {
  return !hasCounters(image.elf) && [...routines.values()].some(({ code }) => code.some(isFence));
}

/** A return is all that most code needs to be open, and is found without an audit. */
async function isClosed(
  input: Input,
  program: Program,
  records: HardeningRecord[],
  options: RewriteOptions,
): Promise<boolean> {
  if ([...program.resolutions.keys()].some((branch) => isUnprotected(program, branch))) return false;
  if (options.countFences && lacksCounters(program)) return false;
  if (options.fenceArguments && !(records.length === 1 && records[0].fenceArguments)) return false;
  const report = await auditObject(input.file, input.bytes, options, options.closedFor);
  return countFindings(report) === 0 && !hasClosableFindings(report);
}

async function prove(
  workspace: Workspace,
  assembler: Assembler,
  original: Original,
  lifted: Lifted,
  stem: string,
): Promise<void> {
  const [source, object] = [workspace.stage(stem, 'lifted.s'), workspace.scratch('lifted.o')];
  writeFileSync(source, lifted.text, 'latin1');
  const { exitCode, stderr } = await assembler.run(source, object, 'final');
  const refuse = (subject: string | undefined, cause: string): MirfenceError =>
    new MirfenceError(`cannot rewrite ${subject ?? 'this'}: ${cause}`, { file: original.name });
  if (exitCode !== 0) {
    const [, line, cause = stderr.trim()] = /(?::(\d+))?: (?:fatal )?error: (.*)/i.exec(stderr) ?? [];
    throw refuse(lifted.describeLine(Number(line)), `the assembler does not take it back: ${cause}`);
  }
  const assembled = new Image(readElf(readInput(object, MAX_BINARY_BYTES)));
  const found = differences(original.program.image, assembled, lifted.hasLines).slice(0, DIFFERENCES_SHOWN);
  if (found.length > 0) throw refuse(undefined, `it does not assemble back to the same object, in ${found.join(', ')}`);
}

/** A line of the lifted text means nothing to the user. */
function withoutLines(report: Report, original: Original): Report {
  const text = JSON.stringify(report, (key, value) =>
    ['line', 'text', 'sourcePosition'].includes(key)
      ? undefined
      : typeof value === 'string'
        ? original.symbols.withNames(value)
        : value,
  );
  return JSON.parse(text) as Report;
}

function inTermsOfObject({ message, location }: MirfenceError, original: Original, lifted: Lifted): MirfenceError {
  const place = location?.line === undefined ? undefined : lifted.describeLine(location.line);
  const placed =
    place === undefined ? message : message.replace(/^cannot harden this\b/, () => `cannot harden ${place}`);
  return new MirfenceError(original.symbols.withNames(placed), { file: original.name });
}

function haveSameCode(...files: readonly Elf[]): boolean {
  const [first, second] = files.map(({ sections }) =>
    sections.flatMap(({ flags, bytes }) => (flags & SectionFlag.execute && bytes.length > 0 ? [bytes] : [])),
  );
  return Buffer.concat(first).equals(Buffer.concat(second));
}

/** `stem` is where --save-temps puts the stages. */
export async function rewriteObject(
  workspace: Workspace,
  input: Input,
  stem: string,
  options: RewriteOptions,
): Promise<Rewritten> {
  const { file, bytes, member } = input;
  // An archive may hold anything beside its objects.
  if (member !== undefined && !isElf(bytes) && !isBitcode(bytes)) return unchanged(file);
  const program = inFile(file, () => recoverProgram(new Image(readObject(input)), decoderFor(options)));
  const records = readRecords(program.image.elf);
  if (await isClosed(input, program, records, options)) return unchanged(file);

  const original = inFile(file, () => new Original(file, program));
  for (const { cause, reason } of inFile(file, () => findCoverageGaps(program, new Set())))
    if (cause === 'not-machine-code' || cause === 'relocations' || cause === 'section')
      original.refuse(undefined, 0, reason);
  const lifted = inFile(file, () => lift(original));
  const assembler = assemblerFor(workspace, original);
  const leave = [...(options.leave ?? []), ...records.flatMap((record) => record.leave)];
  try {
    await prove(workspace, assembler, original, lifted, stem);
    const withNames = (text: string): string => original.symbols.withNames(text);
    const source = { name: file, stem, text: lifted.text, isCompiled: false, isLifted: true, wantsText: false };
    const { output, report } = await hardenAssembly(
      workspace,
      assembler,
      { ...source, withNames },
      { ...options, leave },
    );
    const shown = withoutLines(report, original);
    if (haveSameCode(program.image.elf, readElf(output))) return { bytes: undefined, report: shown };
    const label = records.flatMap((record) => record.leave).find((pattern) => pattern.startsWith('.L'));
    if (label !== undefined)
      throw new MirfenceError(
        `cannot rewrite this: it was built with --leave ${label}, and has lost those labels; name their function with --leave`,
      );
    return { bytes: output, report: { ...shown, warnings: [...original.warnings, ...shown.warnings] } };
  } catch (error) {
    if (!(error instanceof MirfenceError)) throw error;
    throw new Refusals(
      (error instanceof Refusals ? error.all : [error]).map((each) => inTermsOfObject(each, original, lifted)),
    );
  }
}
