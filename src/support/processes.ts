// Starts external tools. This is the only file that calls execa, which it loads when the first tool starts.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { EventEmitter } from 'node:events';
import { existsSync } from 'node:fs';
import type { Writable } from 'node:stream';
import type * as Execa from 'execa';
import { writeError } from './files.js';
import { compilePackage } from './packages.js';

const STANDARD_STREAMS = ['stdin', 'stdout', 'stderr'] as const;

/**
 * execa makes every child change to an absolute path, by default that of the current folder. That fails, or finds another
 * folder, if the current one has been removed or renamed, or lies under one that may not be searched. This link does not.
 * It fails only if the current folder itself may not be searched, and execa has no option that avoids the change.
 */
const CURRENT_FOLDER = '/proc/self/cwd';

const COMMON_OPTIONS = {
  // A failure is a result, which the caller words for the user.
  reject: false,
  // Output is kept whole and unchanged.
  encoding: 'buffer',
  stripFinalNewline: false,
  maxBuffer: Infinity,
  // Callers stop their children through cleanup.ts. execa would install signal handlers in a program that uses the library.
  cleanup: false,
  forceKillAfterDelay: false,
  extendEnv: false,
  // With NODE_DEBUG set, execa would print each command and its output.
  verbose: 'none',
} as const;

/** What a child gets as one of its descriptors. A number is a descriptor of this process. */
export type Stdio = 'pipe' | 'inherit' | 'ignore' | number;

export interface ProcessOptions {
  readonly stdio: readonly Stdio[];
  /** Added to this process's environment. */
  readonly env?: NodeJS.ProcessEnv;
  readonly cwd?: string;
}

/** How a process ended. With neither an exit code nor a signal it did not start, and `cause` says why. */
export interface Ending {
  readonly exitCode?: number;
  readonly signal?: string;
  readonly cause?: unknown;
}

/** How a tool ended, and what it wrote to the descriptors that were pipes. */
interface Outcome extends Ending {
  readonly stdout?: Uint8Array;
  readonly stderr?: Uint8Array;
}

/** A tool that has been asked to start. It has no `pid` if that failed. */
export interface Subprocess extends Promise<Outcome> {
  readonly pid?: number;
  readonly stdin?: Writable | null;
  kill(signal: NodeJS.Signals): boolean;
}

/**
 * Compiles execa, and gives a function that loads it. execa is published as a hundred ES modules, which are slow to load,
 * so the build joins them into dist/execa.cjs. Tests and scripts that run outside dist/ find that through package.json.
 */
export function compileExeca(): () => Pick<typeof Execa, 'execa'> {
  const isInDist = existsSync(new URL('execa.cjs', import.meta.url));
  return compilePackage('execa', isInDist ? './execa.cjs' : '#execa');
}

/**
 * Runs `work` with placeholders for `process.stdin`, `process.stdout` and `process.stderr`.
 *
 * execa reads those properties only to compare its options with them. But the first read makes Node open the stream, and
 * that puts a pipe into non-blocking mode for every process that shares it. Under `make -j | tee`, the writes of make and
 * of other compilers could then fail with EAGAIN.
 */
function withoutStandardStreams<Result>(work: () => Result): Result {
  const originals = STANDARD_STREAMS.map((name) => ({
    name,
    property: Object.getOwnPropertyDescriptor(process, name)!,
  }));
  // With NODE_DEBUG set, Node itself logs through `process.stderr.write`.
  const placeholders = { stdin: {}, stdout: {}, stderr: { write: writeError } };
  for (const name of STANDARD_STREAMS)
    Object.defineProperty(process, name, { value: placeholders[name], configurable: true });
  try {
    return work();
  } finally {
    for (const { name, property } of originals) Object.defineProperty(process, name, property);
  }
}

/**
 * Gives what `start` returns, but turns anything that execa throws into the outcome of a tool that did not start.
 *
 * Despite `reject: false`, execa throws if no descriptors are left, before it listens for the child's `error` event. It also
 * throws if it has to describe a failed start in a current folder that has been removed. Neither exception gives the cause,
 * so that is taken from the child, which Node announces on a diagnostics channel.
 */
function catchingFailedStart(start: () => Subprocess): Subprocess {
  let childError: unknown;
  const listenToChild = (message: unknown): void => {
    (message as { process: EventEmitter }).process.once('error', (error) => (childError = error));
  };
  const didNotStart = async (thrown: unknown): Promise<Outcome> => {
    // Node emits the child's error on the next tick.
    await new Promise((resolve) => process.nextTick(resolve));
    return { cause: childError ?? thrown };
  };
  subscribe('child_process', listenToChild);
  try {
    const child = start();
    return Object.assign(child.catch(didNotStart), {
      pid: child.pid,
      stdin: child.stdin,
      kill: child.kill.bind(child),
    });
  } catch (thrown) {
    return Object.assign(didNotStart(thrown), { kill: () => false });
  } finally {
    unsubscribe('child_process', listenToChild);
  }
}

let loadedExeca: typeof Execa.execa | undefined;

/** Starts a program at once, with no shell. Awaiting the subprocess gives its output and its `Ending`, and never throws. */
export function startProcess(program: string, args: readonly string[], options: ProcessOptions): Subprocess {
  const { stdio, env } = options;
  const cwd = options.cwd ?? (existsSync(CURRENT_FOLDER) ? CURRENT_FOLDER : undefined);
  const all = { ...COMMON_OPTIONS, stdio, cwd, env: { ...process.env, ...env } };
  // execa reads the standard streams as it loads, and again in each call that passes further descriptors.
  loadedExeca ??= withoutStandardStreams(compileExeca()).execa;
  const execa = loadedExeca;
  const readsStreams = stdio.length > STANDARD_STREAMS.length;
  // execa's types allow only the descriptors up to 9, though it passes on any.
  const start = (): Subprocess => execa(program, args, all as Execa.Options) as unknown as Subprocess;
  return catchingFailedStart(readsStreams ? () => withoutStandardStreams(start) : start);
}

/** Signals a child, unless it never started: Node would then signal process 0, which is the whole process group. */
export function stopProcess(
  child: { readonly pid?: number; kill(signal: NodeJS.Signals): boolean },
  signal: NodeJS.Signals,
): void {
  if (child.pid !== undefined) child.kill(signal);
}
