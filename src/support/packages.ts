// Packages that are loaded only when a command needs them, because start-up time matters in a build.
import { createRequire } from 'node:module';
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

/** For a package of one CommonJS file, of which the build keeps a code cache. Gives a function that loads it. */
export function compilePackage<Exports>(name: string): () => Exports {
  const cache = fileURLToPath(new URL(`${name}.cache`, import.meta.url));
  if (!compiled.has(name))
    compiled.set(
      name,
      loading(name, (require) => compileCached(require.resolve(name), cache)),
    );
  return () => loading(name, compiled.get(name) as () => Exports);
}
