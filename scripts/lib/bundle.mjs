// Loads TypeScript of this repository into a script.
import { randomUUID } from 'node:crypto';
import { rmSync } from 'node:fs';
import { build } from 'esbuild';
import { repo } from './tools.mjs';

export async function importBundled(path) {
  // It must lie where it finds the packages, and several threads may make one at once.
  const outfile = repo(`build/bundle-${randomUUID()}.mjs`);
  await build({ entryPoints: [repo(path)], bundle: true, platform: 'node', format: 'esm', outfile });
  try {
    return await import(outfile);
  } finally {
    rmSync(outfile);
  }
}
