// Long work tells the user how far it is, and lets signals through.
import { setImmediate } from 'node:timers/promises';

export type Progress = (done: number, count: number, name: string) => void;

const YIELD_EVERY_MS = 100;

/** Returns a function that now and then lets the event loop run, so that signals are handled during long work. */
export function pacemaker(): () => Promise<void> {
  let last = Date.now();
  return async () => {
    if (Date.now() - last < YIELD_EVERY_MS) return;
    await setImmediate();
    last = Date.now();
  };
}
