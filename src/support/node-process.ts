// One of mirfence's own scripts, run by Node in a child process that answers messages.
import { fileURLToPath } from 'node:url';
import type { Message } from 'execa';
import { onEarlyExit } from './cleanup.js';
import { startProcess, stopProcess, type Ending, type Subprocess } from './processes.js';

const STDERR = 2;

export class NodeProcess {
  private readonly child: Subprocess;
  /** Absent if the child did not start. */
  private readonly messages?: AsyncIterator<unknown>;
  private readonly release: () => void;

  /** `script` is a file name in dist/. What the child prints goes to standard error, so it cannot damage the output. */
  constructor(script: string, args: readonly string[], env?: NodeJS.ProcessEnv) {
    const path = fileURLToPath(new URL(script, import.meta.url));
    // execaNode would put Node's folder first on PATH, which changes the tools that the child finds.
    this.child = startProcess(process.execPath, [...process.execArgv, path, ...args], {
      stdio: ['ignore', STDERR, STDERR],
      env,
      ipc: true,
    });
    if (this.child.pid !== undefined) this.messages = this.child.getEachMessage();
    this.release = onEarlyExit(() => stopProcess(this.child, 'SIGKILL'));
  }

  /** Waits for the child's next message, or for its end if that comes first. */
  async receive(): Promise<{ message: unknown } | { ending: Ending }> {
    const next = await this.messages?.next();
    return next && !next.done ? { message: next.value } : { ending: await this.child };
  }

  /** Sending fails only if the child has ended, and the next `receive` reports that. */
  send(message: object): void {
    if (this.child.connected) this.child.sendMessage(message as Message).catch(() => undefined);
  }

  /** Kills the child at once, and resolves when it has gone. */
  async stop(): Promise<void> {
    stopProcess(this.child, 'SIGKILL');
    this.release();
    await this.child;
  }
}
