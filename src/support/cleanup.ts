// Undoes what is half done, temporary files and child processes, when the process ends early.
const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
const actions = new Set<() => void>();
let handlesSignals = false;

function runActions(): void {
  // Newest first: children are stopped before the folder that they write to is removed.
  for (const action of [...actions].reverse()) action();
  actions.clear();
}

function onSignal(signal: NodeJS.Signals): void {
  runActions();
  for (const name of SIGNALS) process.removeListener(name, onSignal);
  process.kill(process.pid, signal);
}

/** Runs `action` if the process ends before the returned function is called. For the command line only. */
export function onEarlyExit(action: () => void): () => void {
  if (!handlesSignals) {
    handlesSignals = true;
    process.on('exit', runActions);
    for (const name of SIGNALS) process.on(name, onSignal);
  }
  actions.add(action);
  return () => actions.delete(action);
}
