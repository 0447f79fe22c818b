// Starts external tools. This is the only file that calls execa, which it loads when the first tool starts.
import { existsSync } from 'node:fs';
import type * as Execa from 'execa';
import { compilePackage } from './packages.js';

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

export type Subprocess = Execa.ResultPromise<typeof COMMON_OPTIONS>;

/** How a process ended. With neither an exit code nor a signal it did not start, and `cause` says why. */
export interface Ending {
  readonly exitCode?: number;
  readonly signal?: string;
  readonly cause?: unknown;
}

/**
 * Compiles execa, and gives a function that loads it. execa is published as a hundred ES modules, which are slow to load,
 * so the build joins them and execa-host.ts into dist/execa.cjs. Tests and scripts that run outside dist/ find that
 * through package.json.
 */
export function compileExeca(): () => Pick<typeof Execa, 'execa'> {
  const isInDist = existsSync(new URL('execa.cjs', import.meta.url));
  return compilePackage('execa', isInDist ? './execa.cjs' : '#execa');
}

/** Starts a program at once, with no shell. Awaiting the subprocess gives its output and its `Ending`, and never throws. */
export function startProcess(program: string, args: readonly string[], options: ProcessOptions): Subprocess {
  const { stdio, env, cwd } = options;
  const all = { ...COMMON_OPTIONS, stdio, cwd, env: { ...process.env, ...env } };
  const loadExeca = compileExeca();
  const { execa } = loadExeca();
  // execa's types allow only the descriptors up to 9, though it passes on any.
  return execa(program, args, all as Execa.Options) as unknown as Subprocess;
}

/** Signals a child, unless it never started: Node would then signal process 0, which is the whole process group. */
export function stopProcess(
  child: { readonly pid?: number; kill(signal: NodeJS.Signals): boolean },
  signal: NodeJS.Signals,
): void {
  if (child.pid !== undefined) child.kill(signal);
}
