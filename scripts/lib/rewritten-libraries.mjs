// Debian's static libraries and start-up files, rewritten whole and kept under build/ for one build of mirfence.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { MIRFENCE, repo, succeed } from './tools.mjs';

const pathOf = (name) => succeed('g++', [`-print-file-name=${name}`]).trim();

/** libm.a is a linker script that names these. */
const MATH = readFileSync(pathOf('libm.a'), 'latin1').match(/libm[-\w.]*\.a/g);

const START_UP = ['crt1.o', 'crti.o', 'crtn.o', 'crtbeginT.o', 'crtend.o'];

export const C_LIBRARIES = [...START_UP, 'libc.a', ...MATH, 'libgcc.a', 'libgcc_eh.a'];

/** Split stacks call the middle of a function, at an address that they compute. */
export const LEFT = { 'libgcc.a': '__morestack*' };

/** Gives their folder. */
export function rewriteLibraries(names) {
  const build = createHash('sha256')
    .update(readFileSync(repo('dist/cli.cjs')))
    .digest('hex');
  const folder = repo(`build/rewritten-${build.slice(0, 12)}`);
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, 'libm.a'), `GROUP(${MATH.join(' ')})\n`);
  for (const name of names.filter((each) => !existsSync(join(folder, each)))) {
    const leave = name in LEFT ? ['--leave', LEFT[name]] : [];
    succeed(MIRFENCE, ['rewrite', '--strict', ...leave, pathOf(name), '-o', join(folder, name)]);
  }
  return folder;
}

export const linkingAgainst = (folder) => ['-static', `-B${folder}`, `-L${folder}`];
