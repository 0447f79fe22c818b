// Asks clang's driver what it would run (-###), so that mirfence never has to understand clang's command line.
import { MirfenceError } from '../../support/diagnostics.js';
import { readInput, writeOutputs } from '../../support/files.js';
import type { Tool } from '../../splice/discover.js';
import { expandResponseFiles } from '../../support/words.js';
import type { Workspace } from '../../support/workspace.js';

export interface Job {
  readonly program: string;
  readonly args: readonly string[];
}

export interface Plan {
  readonly clang: Tool;
  readonly jobs: Job[];
  /** The lines that name the version and the target, which -v prints. */
  readonly banner: string;
  /** The driver's own warnings. */
  readonly diagnostics: string;
}

const WORD = String.raw`"(?:[^"\\]|\\[^])*"`;
const JOB = new RegExp(String.raw`^(?: ${WORD})+\r?\n`, 'gm');
const BANNER =
  /^(?:.*clang version |Target: |Thread model: |InstalledDir: |Build config: |Configuration file|(?:Found|Selected|Candidate) .*: |\w+ configuration file directory: ).*\n/gm;

/** Undefined if the driver has nothing to run, as for --version. */
export async function planJobs(
  workspace: Workspace,
  program: string,
  args: readonly string[],
): Promise<Plan | undefined> {
  const { exitCode, stderr } = await workspace.run(program, ['-###', ...args], { quiet: true });
  const jobs = Array.from(stderr.matchAll(JOB), ([line]): Job => {
    const [tool, ...words] = line
      .match(new RegExp(WORD, 'g'))!
      .map((word) => word.slice(1, -1).replace(/\\([^])/g, '$1'));
    return { program: tool, args: words };
  });
  const rest = stderr.replace(JOB, '').replace(/^ \(in-process\)\n/gm, '');
  const version = /clang version (\d+)/.exec(rest)?.[1];
  if (version === undefined && (jobs.length > 0 || /^gcc version /m.test(rest)))
    throw new MirfenceError(`'${program}' is not clang, which mirfence needs; choose one with --cc`);
  // eslint-disable-next-line no-control-regex -- The driver may colour its diagnostics.
  if (exitCode !== 0 || /^\S+: (?:fatal )?error: /m.test(rest.replace(/\x1b\[[\d;]*m/g, '')))
    throw new DriverRejection(rest.replace(BANNER, ''), exitCode || 1);
  if (jobs.length === 0) return undefined;
  const clang = {
    program: jobs.find(({ args: [mode] }) => mode?.startsWith('-cc1'))?.program ?? program,
    version: Number(version),
  };
  return { clang, jobs, banner: (rest.match(BANNER) ?? []).join(''), diagnostics: rest.replace(BANNER, '') };
}

/** The driver itself writes the entry that -MJ asks for, and not under -###. */
export async function writeCompilationDatabase(
  workspace: Workspace,
  { clang }: Plan,
  driver: string,
  args: readonly string[],
): Promise<void> {
  const words = expandResponseFiles(args);
  const at = words.findLastIndex((word) => word.startsWith('-MJ'));
  if (at < 0) return;
  if (clang.version < 15) throw new MirfenceError('-MJ needs clang 15 or later under mirfence');
  const entries = workspace.scratch('json');
  await workspace.succeed('writing the compilation database', driver, ['-fdriver-only', ...args, '-MJ', entries]);
  writeOutputs([
    {
      path: words[at].slice('-MJ'.length) || words[at + 1],
      data: readInput(entries).toString().replaceAll(', "-fdriver-only"', ''),
    },
  ]);
}

/** The driver found an error. It is not run for real, since it would go on to compile the other inputs unhardened. */
export class DriverRejection extends Error {
  constructor(
    readonly diagnostics: string,
    readonly exitCode: number,
  ) {
    super(diagnostics);
  }
}
