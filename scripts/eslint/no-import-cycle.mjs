// An ESLint rule that forbids import cycles. Unlike eslint-plugin-import's no-cycle, it counts type imports too.
import { readFileSync, statSync } from 'node:fs';
import { relative } from 'node:path';
import { checkImports, relativeImports } from './imports.mjs';

const SOURCE_FILE = /\.(?:ts|[cm]?js)$/;

/** By path. An editor keeps ESLint running, so each entry records when its file was modified. */
const cache = new Map();

function filesImportedBy(path) {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats || !SOURCE_FILE.test(path)) return [];
  if (cache.get(path)?.modified !== stats.mtimeMs) {
    const targets = relativeImports(path, readFileSync(path, 'utf8')).map(({ target }) => target);
    cache.set(path, { modified: stats.mtimeMs, targets });
  }
  return cache.get(path).targets;
}

/** Searches breadth first for a shortest chain of imports from one file to another. The chain includes both. */
function importChain(from, to) {
  const chains = new Map([[from, [from]]]);
  // Iteration over a Map also visits the entries that are added on the way.
  for (const [file, chain] of chains) {
    if (file === to) return chain;
    for (const next of filesImportedBy(file)) if (!chains.has(next)) chains.set(next, [...chain, next]);
  }
  return undefined;
}

export const noImportCycle = {
  create: (context) =>
    checkImports(context, (target) => {
      const chain = importChain(target, context.filename);
      if (!chain) return undefined;
      const names = [context.filename, ...chain].map((path) => relative(context.cwd, path));
      return `Import cycle: ${names.join(' -> ')}`;
    }),
};
