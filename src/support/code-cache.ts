// Runs a CommonJS file from V8's code cache, which saves compiling it on every start.
// V8 rejects a cache from another version of itself or with other flags, and then simply compiles.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import { Script } from 'node:vm';

type ModuleFunction = (module: { exports: object }, require: NodeJS.Require, filename: string, folder: string) => void;

/** By the path of each one's cache, which the build writes once they have been run. */
export const cachedScripts = new Map<string, Script>();

function readCache(path: string): Buffer | undefined {
  try {
    return readFileSync(path);
  } catch {
    return undefined;
  }
}

/** Gives a function that runs the file, once, and returns its exports. The file's code must be ASCII. */
export function compileCached<Exports>(filename: string, cache: string): () => Exports {
  const source = `(function (module, require, __filename, __dirname) {${readFileSync(filename, 'latin1')}\n})`;
  const script = new Script(source, { filename, cachedData: readCache(cache) });
  cachedScripts.set(cache, script);
  let module: { exports: object } | undefined;
  return () => {
    if (!module) {
      module = { exports: {} };
      (script.runInThisContext() as ModuleFunction)(module, createRequire(filename), filename, dirname(filename));
    }
    return module.exports as Exports;
  };
}
