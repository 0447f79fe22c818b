// Starts the bundled command line from V8's code cache, which saves compiling it on every run.
// V8 rejects a cache from another version of itself, and then simply compiles.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { Script } from 'node:vm';
import type * as Cli from './main.js';

type ModuleFunction = (module: { exports: object }, require: NodeJS.Require, filename: string) => void;

function readCache(path: string): Buffer | undefined {
  try {
    return readFileSync(path);
  } catch {
    return undefined;
  }
}

export function load(folder: string): { cli: typeof Cli; script: Script } {
  const filename = join(folder, 'cli.cjs');
  const source = `(function (module, require, __filename) {${readFileSync(filename, 'latin1')}\n})`;
  const script = new Script(source, { filename, cachedData: readCache(join(folder, 'cli.cache')) });
  const module = { exports: {} };
  (script.runInThisContext() as ModuleFunction)(module, createRequire(filename), filename);
  return { cli: module.exports as typeof Cli, script };
}

export async function launch(folder: string, wrapper?: 'cc' | 'c++'): Promise<void> {
  // All output is synchronous, so nothing is lost by skipping Node's slower, orderly shutdown.
  process.exit(await load(folder).cli.main(process.argv.slice(2), wrapper));
}
