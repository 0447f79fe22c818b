// Most files of a build take a fraction of a second, and V8 would spend longer optimising code than running it.
import { compilePackage, loadPackage } from './packages.js';
import { compileExeca } from './processes.js';

/** Fifteen times as much running before a function is optimised, and none for the decoder, which runs little. */
const SHORT_RUN_FLAGS = '--interrupt-budget=1000000 --no-wasm-dynamic-tiering --no-wasm-tier-up --wasm-lazy-validation';

/** Later versions have other flags, and a cheaper first optimiser. */
const TUNED_V8 = '11.';

let isAllowed = false;

/** The build does not call this, since a code cache holds only under the flags that it was made with. */
export function allowTuning(): void {
  isAllowed = process.versions.v8.startsWith(TUNED_V8);
}

export function tuneForShortRun(): void {
  if (!isAllowed) return;
  isAllowed = false;
  // V8 would reject their code caches once its flags have changed.
  compilePackage('iced-x86');
  compileExeca();
  loadPackage<typeof import('node:v8')>('node:v8').setFlagsFromString(SHORT_RUN_FLAGS);
}
