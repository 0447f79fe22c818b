// Packages that are loaded only when a command needs them, because start-up time matters in a build.
import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { compileCached } from './code-cache.js';
import { causeOf, MirfenceError } from './diagnostics.js';

const compiled = new Map<string, () => unknown>();

function loading<Result>(name: string, load: (require: NodeJS.Require) => Result): Result {
  try {
    return load(createRequire(import.meta.url));
  } catch (error) {
    throw new MirfenceError(
      `this needs the npm package '${name}', which did not load: ${causeOf(error).split('\n')[0]}`,
    );
  }
}

export function loadPackage<Exports>(name: string): Exports {
  return loading(name, (require) => require(name) as Exports);
}

/** A package need not export its manifest, so that is looked for where Node would look for the package. */
export function installedVersion(name: string): string | undefined {
  const folders = createRequire(import.meta.url).resolve.paths(name) ?? [];
  const manifest = folders.map((folder) => join(folder, name, 'package.json')).find((path) => existsSync(path));
  return manifest && (JSON.parse(readFileSync(manifest, 'utf8')) as { version: string }).version;
}

/**
 * Compiles a package of one CommonJS file, of which the build keeps a code cache, and gives a function that loads it.
 * `specifier` is what `require` would be given to find that file.
 */
export function compilePackage<Exports>(name: string, specifier: string = name): () => Exports {
  const cache = fileURLToPath(new URL(`${name}.cache`, import.meta.url));
  if (!compiled.has(name))
    compiled.set(
      name,
      loading(name, (require) => compileCached(require.resolve(specifier), cache)),
    );
  return () => loading(name, compiled.get(name) as () => Exports);
}
