// Packages that are loaded only when a command needs them, because start-up time matters in a build.
import { createRequire } from 'node:module';
import { causeOf, MirfenceError } from './diagnostics.js';

export function loadPackage<Exports>(name: string): Exports {
  try {
    return createRequire(import.meta.url)(name) as Exports;
  } catch (error) {
    throw new MirfenceError(
      `this needs the npm package '${name}', which did not load: ${causeOf(error).split('\n')[0]}`,
    );
  }
}
