// Rewrites one library of the table, audits it, and compares what its driver prints with the original and with the copy.
import { join } from 'node:path';
import { layoutsKept, pathOf, rewriteArchive } from '../lib/rewritten-libraries.mjs';
import { lastLine, MIRFENCE, repo, run, succeed } from '../lib/tools.mjs';

/** Far more than any driver needs, with every fence. */
const SECONDS = 600;

function requireInstalled(packages) {
  const isInstalled = (name) => run('dpkg-query', ['-W', '-f', '${Status}', name]).stdout.includes('ok installed');
  const missing = packages.filter((name) => !isInstalled(name));
  if (missing.length > 0) throw new Error(`run this as root first: apt-get install ${missing.join(' ')}`);
}

const linesPrinted = (program, { args = [], env = {} }) =>
  succeed('timeout', [String(SECONDS), program, ...args], { env: { ...process.env, ...env } })
    .trimEnd()
    .split('\n');

function requireSame(expected, actual, variant) {
  const longer = actual.length > expected.length ? actual : expected;
  const position = longer.findIndex((_, index) => actual[index] !== expected[index]);
  if (position === -1) return;
  throw new Error(
    `with ${JSON.stringify(variant)}, line ${position + 1} is '${actual[position]}' instead of '${expected[position]}'`,
  );
}

/** Gives the lines to report, or throws. */
export function runLibrary(name, { packages, archives, links = [], variants = [{}] }, folder) {
  requireInstalled(packages);
  const driver = join(folder, 'driver.o');
  succeed('gcc', ['-O1', '-Wall', '-c', repo(`scripts/prebuilt/${name}.c`), '-o', driver]);
  const link = (program, paths) => {
    succeed('gcc', [driver, ...paths, ...links, '-o', join(folder, program)]);
    return join(folder, program);
  };
  const original = link('original', archives.map(pathOf));
  const expected = variants.map((variant) => linesPrinted(original, variant));

  const copies = archives.map((archive) => rewriteArchive(archive, folder));
  const rewritten = link('rewritten', copies);
  variants.forEach((variant, index) => requireSame(expected[index], linesPrinted(rewritten, variant), variant));

  const audits = archives.map((archive, index) => {
    const { kept, members } = layoutsKept(archive, folder);
    const verdict = lastLine(succeed(MIRFENCE, ['audit', copies[index]]));
    return `${archive}: ${verdict}; ${kept.length} of ${members} members keep their old layout`;
  });
  return [...audits, `the same ${expected.flat().length} lines of results; variants run: ${variants.length}`];
}
