// Tells one installation of a compiler, an assembler or llc from another.
import { realpathSync, statSync } from 'node:fs';
import { firstBytes, isFile } from '../../support/files.js';
import { which } from '../../support/programs.js';
import type { Workspace } from '../../support/workspace.js';
import { DriverRejection, planJobs, type Plan } from '../../tools/compiler-plan.js';
import { findBesideLlc, type Tool } from '../../tools/find.js';

/** By size and time, as ccache and make do it: LLVM is too large to read before every compile. */
export function stampOf(path: string): string {
  const { size, mtimeMs } = statSync(path);
  return `${realpathSync(path)} ${size} ${mtimeMs}`;
}

/** Most of LLVM and binutils is in shared libraries, which the loader lists. A script is asked what is behind it. */
async function identifyProgram(workspace: Workspace, program: string): Promise<string[]> {
  const path = which(program);
  if (path === undefined) return [`${program} is missing`];
  const env = firstBytes(path, 2) === '#!' ? {} : { LD_TRACE_LOADED_OBJECTS: '1' };
  const { stdout } = await workspace.run(path, ['--version'], { quiet: true, env: { ...env, LANGUAGE: 'C' } });
  const libraries = (stdout.match(/\/.*(?= \(0x\w+\)$)/gm) ?? []).filter(isFile);
  return [stampOf(path), ...(libraries.length > 0 ? libraries.map(stampOf) : stdout.split('\n', 3))];
}

export async function identifyPrograms(workspace: Workspace, programs: readonly string[]): Promise<string[]> {
  const each = await Promise.all([...new Set(programs)].map((program) => identifyProgram(workspace, program)));
  return [...new Set(each.flat())];
}

/** `command` is a compiler and its first arguments. Undefined if it would compile nothing. */
export async function samplePlan(
  workspace: Workspace,
  [driver, ...first]: readonly string[],
): Promise<Plan | undefined> {
  try {
    return await planJobs(workspace, driver, [...first, '-c', '-x', 'c', '/dev/null', '-x', 'c++', '/dev/null']);
  } catch (error) {
    if (error instanceof DriverRejection) return undefined;
    throw error;
  }
}

/** What wrappers, configuration files and specs add shows in the jobs. Where they are run must not. */
export function describePlan(workspace: Workspace, { banner, jobs }: Plan): string[] {
  const isStable = (word: string): boolean =>
    !word.includes(workspace.directory) && !word.includes('-compilation-dir=');
  return [...(banner.match(/^.*version .*/gm) ?? []), ...jobs.map(({ args }) => args.filter(isStable).join(' '))];
}

/** llc, and the programs beside it that have a hand in the code. */
export function programsOfLlc(llc: Tool): string[] {
  return [llc.program, ...['opt', 'llvm-mc'].flatMap((name) => findBesideLlc(llc, name) ?? [])];
}
