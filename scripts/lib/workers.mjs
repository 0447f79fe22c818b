// Shares a script's tasks among threads, each of which runs that script again.
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { parentPort, Worker } from 'node:worker_threads';

export const JOBS_OPTION = { type: 'string', default: String(availableParallelism()) };

/** In a worker. `work` gives a task's `outcome`, and the text of its `failure` if it fails. */
export function serveTasks(work) {
  parentPort.on('message', async (task) => parentPort.postMessage(await work(task)));
}

/** Prints each failure as it comes, and then how many tasks had each outcome. A failure sets the exit code. */
export async function runTasks(script, tasks, jobs) {
  if (tasks.length === 0 || !(jobs >= 1)) throw new Error('there is nothing to run, or no job to run it');
  const counts = new Map();
  const pending = tasks.values();
  const keepBusy = async () => {
    const worker = new Worker(new URL(script));
    for (const task of pending) {
      worker.postMessage(task);
      const [{ outcome, failure }] = await once(worker, 'message');
      counts.set(outcome, (counts.get(outcome) ?? 0) + 1);
      if (failure === undefined) continue;
      console.error(failure);
      process.exitCode = 1;
    }
    await worker.terminate();
  };
  await Promise.all(Array.from({ length: jobs }, keepBusy));
  for (const outcome of [...counts.keys()].sort()) console.log(`${String(counts.get(outcome)).padStart(5)} ${outcome}`);
}
