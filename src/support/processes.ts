// Starts child processes. This is the only file that calls execa, which it loads when the first process starts.
import { accessSync, constants, existsSync } from 'node:fs';
import type * as Execa from 'execa';
import { compilePackage } from './packages.js';

const STANDARD_STREAMS = ['stdin', 'stdout', 'stderr'] as const;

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
} as const;

/** What a child gets as one of its descriptors. A number is a descriptor of this process. */
export type Stdio = 'pipe' | 'inherit' | 'ignore' | number;

export interface ProcessOptions {
  readonly stdio: readonly Stdio[];
  /** Added to this process's environment. */
  readonly env?: NodeJS.ProcessEnv;
  readonly cwd?: string;
  /** Open a channel for messages, to a child that runs Node. */
  readonly ipc?: boolean;
}

export type Subprocess = Execa.ResultPromise<typeof COMMON_OPTIONS & { ipc: true }>;

/** How a process ended. With neither an exit code nor a signal it did not start, and `cause` says why. */
export interface Ending {
  readonly exitCode?: number;
  readonly signal?: string;
  readonly cause?: unknown;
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
  for (const name of STANDARD_STREAMS) Object.defineProperty(process, name, { value: {}, configurable: true });
  try {
    return work();
  } finally {
    for (const { name, property } of originals) Object.defineProperty(process, name, property);
  }
}

/**
 * execa always has the child change to a folder, by its absolute path. If the current folder has been removed, or lies
 * under one that this user may not search, the kernel's own link to it still works.
 */
function currentFolder(): string {
  try {
    accessSync(process.cwd(), constants.X_OK);
    return process.cwd();
  } catch {
    return '/proc/self/cwd';
  }
}

/** Starts a program at once, with no shell. Awaiting the subprocess gives its output and its `Ending`, and never throws. */
export function startProcess(program: string, args: readonly string[], options: ProcessOptions): Subprocess {
  const { stdio, env, cwd = currentFolder(), ipc = false } = options;
  const all = { ...COMMON_OPTIONS, stdio, cwd, ipc, env: { ...process.env, ...env }, buffer: { ipc: false } };
  return withoutStandardStreams(() => {
    const loadExeca = compileExeca();
    const { execa } = loadExeca();
    // execa's types allow only the descriptors up to 9, though it passes on any.
    return execa(program, args, all as Execa.Options) as unknown as Subprocess;
  });
}

/** Signals a child, unless it never started: Node would then signal process 0, which is the whole process group. */
export function stopProcess(child: Subprocess, signal: NodeJS.Signals): void {
  if (child.pid !== undefined) child.kill(signal);
}
