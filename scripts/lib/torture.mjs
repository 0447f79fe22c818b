// Builds and runs one of gcc's torture programs, each of which aborts if it computes a wrong result.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { linkingAgainst } from './rewritten-libraries.mjs';
import { MIRFENCE, run, withTemporaryFolder } from './tools.mjs';

/** The programs are old C, which clang otherwise rejects. */
const LENIENT = [
  'implicit-int',
  'implicit-function-declaration',
  'int-conversion',
  'incompatible-pointer-types',
  'return-type',
].map((name) => `-Wno-error=${name}`);
const SECONDS = '60';

/** The selectors on these programs' options that hold here name x86-64 or PIC, with no `&& ia32`. */
const isOurTarget = (selector) =>
  !selector.includes('target') || (/x86_64|fpic/.test(selector) && !/&& ia32/.test(selector));

/** The flags that its dg-options and dg-additional-options ask for. */
export function optionsOf(text) {
  return [...text.matchAll(/\{ *dg-(?:additional-)?options[ {]+"([^"]*)"(.*)/g)]
    .filter(([, , selector]) => isOurTarget(selector))
    .flatMap(([, options]) => options.split(' ').filter(Boolean));
}

const complaint = (what, { stderr }) => `${what}:\n${stderr.trimEnd().slice(-1000)}`;

/** Gives what went wrong, if anything did. */
function buildAndRun([compiler, ...args], folder) {
  const program = join(folder, 'program');
  const built = run(compiler, [...args, '-lm', '-o', program], { cwd: folder });
  if (built.status !== 0) return complaint('does not build', built);
  const { status, signal } = run('timeout', [SECONDS, program], { cwd: folder, stdio: 'ignore' });
  return status === 0 ? undefined : `ends with ${signal ?? status}`;
}

/** `libraries` is a folder of rewritten ones. */
function rewriteAndRun(compiler, flags, libraries, folder) {
  const built = run(compiler, [...flags, '-c', '-o', 'program.o'], { cwd: folder });
  if (built.status !== 0) return { problem: complaint('does not compile', built) };
  const rewritten = run(MIRFENCE, ['rewrite', '--strict', 'program.o', '-o', 'hardened.o'], { cwd: folder });
  if (rewritten.status !== 0) return { problem: complaint('is not rewritten', rewritten) };
  const link = [compiler, ...flags.slice(0, -1), ...linkingAgainst(libraries), 'hardened.o'];
  return { problem: buildAndRun(link, folder) };
}

export const torture = ({ source, compiler, level, libraries }) =>
  withTemporaryFolder((folder) => {
    const build = `${compiler} -O${level}`;
    const flags = [
      '-w',
      ...(compiler.includes('clang') ? LENIENT : []),
      `-O${level}`,
      ...optionsOf(readFileSync(source, 'latin1')),
      source,
    ];
    const { problem } = libraries
      ? rewriteAndRun(compiler, flags, libraries, folder)
      : { problem: buildAndRun([MIRFENCE, 'cc', '--cc', compiler, '--strict', ...flags], folder) };
    if (problem === undefined) return { outcome: `${build}: ok` };
    if (buildAndRun([compiler, ...flags], folder) !== undefined) return { outcome: `${build}: fails unhardened too` };
    return { outcome: `${build}: FAILED`, failure: `${compiler} ${flags.join(' ')}\n  hardened, it ${problem}` };
  });
