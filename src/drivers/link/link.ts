// Runs a link, so that the linker generates no code itself, and with --audit-link gates what it makes.
import { existsSync, realpathSync, statSync } from 'node:fs';
import { basename, join, normalize } from 'node:path';
import { isBitcode } from '../../mir/read.js';
import { MirfenceError } from '../../support/diagnostics.js';
import { MAX_BINARY_BYTES, readInput, writeError, writeOutputs } from '../../support/files.js';
import { which } from '../../support/programs.js';
import { expandResponseFiles, valueAfter, withoutPairs } from '../../support/words.js';
import { Stopped } from '../bitcode.js';
import type { Job } from '../plan.js';
import type { Session } from '../session.js';
import { contentsOf, findInputs, refuseStoredIr } from './inputs.js';
import { hardenLinkTimeCode, type BitcodeInput } from './lto.js';
import { readOrigins } from './map.js';

export interface LinkContext {
  /** What to call the temporary objects. */
  readonly names?: ReadonlyMap<string, string>;
  /** What the driver would add when the linker fails. */
  readonly explainFailure?: (exitCode: number) => string;
}

/** No pass has this name, so lld fails on any bitcode that was not found, where it would have compiled it. */
const NO_SUCH_PASS = 'bitcode-that-mirfence-did-not-find';

function isLld(program: string): boolean {
  const path = which(program);
  return /lld/.test(basename(program)) || (path !== undefined && /lld/.test(basename(realpathSync(path))));
}

function bitcodeIn(args: readonly string[]): BitcodeInput[] {
  const read = new Map<string, BitcodeInput['contents']>();
  return findInputs(args).flatMap((input) => {
    if (!read.has(input.path)) {
      const contents = contentsOf(input.path);
      contents.forEach(refuseStoredIr);
      read.set(input.path, contents.some(({ bytes }) => isBitcode(bytes)) ? contents : []);
    }
    const contents = read.get(input.path)!;
    return contents.length > 0 ? [{ ...input, contents }] : [];
  });
}

/** Without a plugin, the other linkers cannot read bitcode at all. */
function unableToCompile({ program, args }: Job): string[] {
  const kept = withoutPairs(args, ['-plugin', '--plugin']).filter(
    (argument) => !/^--?(?:plugin[-=]|lto-newpm-passes)/.test(argument),
  );
  return isLld(program) || args.includes('-fuse-ld=lld') ? [...kept, `--lto-newpm-passes=${NO_SUCH_PASS}`] : kept;
}

async function runLinker({ workspace }: Session, job: Job, { explainFailure }: LinkContext): Promise<number> {
  const { exitCode, stdout, stderr } = await workspace.timed('linking', job.program, unableToCompile(job), {
    env: job.env,
  });
  if (stderr.includes(NO_SUCH_PASS)) {
    throw new MirfenceError(
      'this would escape hardening: the linker found bitcode that mirfence did not, as through a linker script; name it on the command line',
    );
  }
  writeOutputs([{ path: '-', data: stdout }]);
  writeError(stderr + (exitCode === 0 ? '' : (explainFailure?.(exitCode) ?? '')));
  return exitCode;
}

async function linkAndAudit(session: Session, job: Job, context: LinkContext): Promise<number> {
  const output = valueAfter(job.args, '-o') ?? 'a.out';
  const folder = session.workspace.scratchFolder('link');
  const ownMap =
    valueAfter(job.args, '-Map') ?? job.args.map((argument) => /^--?Map=(.*)/.exec(argument)?.[1]).findLast(Boolean);
  const [linked, map] = [join(folder, basename(output)), ownMap ?? `${folder}.map`];
  const args = [...withoutPairs(job.args, ['-o']), '-o', linked, ...(ownMap === undefined ? [`-Map=${map}`] : [])];
  const exitCode = await runLinker(session, { ...job, args }, context);
  // A linker that is only asked for its version writes nothing.
  if (exitCode !== 0 || !existsSync(linked)) return exitCode;
  const fileAt = readOrigins(statSync(map, { throwIfNoEntry: false })?.isFile() ? readInput(map).toString() : '');
  const verdict = await session.auditLink!(linked, output, (address) => {
    const file = fileAt(address);
    return file && (context.names?.get(file) ?? normalize(file));
  });
  if (verdict === 0)
    writeOutputs([{ path: output, data: readInput(linked, MAX_BINARY_BYTES), mode: statSync(linked).mode }]);
  return verdict;
}

export async function link(session: Session, given: Job, context: LinkContext = {}): Promise<number> {
  let job = given;
  let { names } = context;
  const args = expandResponseFiles(given.args);
  const bitcode = bitcodeIn(args);
  if (bitcode.length > 0) {
    try {
      const hardened = await hardenLinkTimeCode(
        session,
        { ...given, args },
        isLld(given.program) ? given.program : undefined,
        bitcode,
      );
      job = { ...given, args: hardened.args };
      names = new Map([...(names ?? []), ...hardened.names]);
    } catch (error) {
      if (error instanceof Stopped) return error.exitCode;
      throw error;
    }
  }
  return (session.auditLink ? linkAndAudit : runLinker)(session, job, { ...context, names });
}
