// What execa sees of Node. The build gives it this file in place of `node:process` and `node:child_process`.
//
// execa has no option for three things that a compiler wrapper needs: to leave the standard streams unopened, to let a
// child inherit the current folder, and to report a lack of descriptors. Only execa imports this file, so the rest of the
// process, which may be a program that uses the library, is not affected.
import { spawn as spawnChild, type ChildProcess, type SpawnOptions } from 'node:child_process';

export { ChildProcess, spawnSync } from 'node:child_process';
export const { execArgv, execPath, hrtime, platform } = process;

/**
 * execa makes every child change to an absolute path, by default that of the current folder. That fails, or finds
 * another folder, if the current one has been removed or renamed, or may not be searched. So execa is told this name
 * for it, and `spawn` then lets the child inherit the folder.
 */
const CURRENT_FOLDER = '/proc/self/cwd';

export default Object.create(process, {
  cwd: { value: () => CURRENT_FOLDER },
  // execa reads the streams only to compare its options with them. But the first read of a real one makes Node put its
  // pipe into non-blocking mode, for every process that shares it. Under `make -j | tee`, the writes of make and of other
  // compilers could then fail with EAGAIN.
  stdin: { value: {} },
  stdout: { value: {} },
  stderr: { value: {} },
}) as NodeJS.Process;

export function spawn(program: string, args: readonly string[], options: SpawnOptions): ChildProcess {
  const cwd = options.cwd === CURRENT_FOLDER ? undefined : options.cwd;
  const child = spawnChild(program, args, { ...options, cwd });
  // With no descriptors left, Node sets no `stdio`. execa would throw on that before it listens for the child's error.
  return Object.assign(child, { stdio: child.stdio ?? [] });
}
