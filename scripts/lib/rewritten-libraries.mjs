// Debian's static libraries and start-up files, rewritten whole and kept under build/ for one build of mirfence.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { MIRFENCE, repo, succeed } from './tools.mjs';

export const pathOf = (name) => succeed('g++', [`-print-file-name=${name}`]).trim();

/** libm.a is a linker script that names these. */
const MATH = readFileSync(pathOf('libm.a'), 'latin1').match(/libm[-\w.]*\.a/g);

const START_UP = ['crt1.o', 'crti.o', 'crtn.o', 'crtbeginT.o', 'crtend.o'];

export const C_LIBRARIES = [...START_UP, 'libc.a', ...MATH, 'libgcc.a', 'libgcc_eh.a'];

/** Split stacks call the middle of a function, at an address that they compute. */
export const LEFT = { 'libgcc.a': '__morestack*' };

const reportOf = (name, folder) => join(folder, `${name}.json`);

/** Rewrites an installed archive or object into `folder`, with a report beside it. Gives the copy's path. */
export function rewriteArchive(name, folder) {
  const copy = join(folder, name);
  const leave = name in LEFT ? ['--leave', LEFT[name]] : [];
  succeed(MIRFENCE, ['rewrite', '--strict', ...leave, '--report', reportOf(name, folder), pathOf(name), '-o', copy]);
  return copy;
}

/** For an archive that was rewritten into `folder`, gives the members that keep their old layout, and the number of all. */
export function layoutsKept(name, folder) {
  const { warnings } = JSON.parse(readFileSync(reportOf(name, folder), 'utf8'));
  const files = warnings.filter(({ code }) => code === 'layout-kept').map(({ location }) => location.file);
  // A member's file is written as `libc.a(memcpy.o)`.
  const kept = [...new Set(files)].map((file) => file.match(/\((.+)\)$/)[1]);
  const members = succeed('ar', ['t', pathOf(name)])
    .trimEnd()
    .split('\n');
  return { kept, members: members.length };
}

/** Gives their folder. */
export function rewriteLibraries(names) {
  const build = createHash('sha256')
    .update(readFileSync(repo('dist/cli.cjs')))
    .digest('hex');
  const folder = repo(`build/rewritten-${build.slice(0, 12)}`);
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, 'libm.a'), `GROUP(${MATH.join(' ')})\n`);
  const isDone = (name) => existsSync(join(folder, name)) && existsSync(reportOf(name, folder));
  for (const name of names.filter((each) => !isDone(each))) rewriteArchive(name, folder);
  return folder;
}

export const linkingAgainst = (folder) => ['-static', `-B${folder}`, `-L${folder}`];
