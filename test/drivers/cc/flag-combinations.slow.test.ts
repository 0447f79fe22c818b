// Every ordinary flag of each compiler, with C and with C++. FLAG_ROUNDS=20 deals them out again that many times, and
// FLAG_SEED chooses the first deal.
import { mkdtempSync } from 'node:fs';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { diceFor, times } from '../../../scripts/generators/dice.mjs';
import { combinations, COMPILERS } from '../../helpers/ordinary-flags.js';
import { casePath, MIRFENCE, scratchFolder } from '../../helpers/run.js';

const { tool, attempt, path } = scratchFolder();
const ROUNDS = Number(process.env.FLAG_ROUNDS ?? 1);
const FIRST_SEED = Number(process.env.FLAG_SEED ?? 1);

const LANGUAGES = [
  { command: 'cc', source: 'program.c', plain: { gcc: 'gcc', 'clang-22': 'clang-22' } },
  { command: 'c++', source: 'program.cpp', plain: { gcc: 'g++', 'clang-22': 'clang++-22' } },
];

/** The search for leaks needs ptrace, which a container may forbid. */
const RUN_ENV = { ASAN_OPTIONS: 'detect_leaks=0' };

const subjects = COMPILERS.flatMap((compiler) => LANGUAGES.map((language) => ({ compiler, ...language })));

describe.each(subjects)('$compiler on $source', (subject) => {
  const { compiler, command, source, plain } = subject;
  const file = casePath(`flags/${source}`);
  const seeds = times(ROUNDS, (round) => (FIRST_SEED + round) * subjects.length + subjects.indexOf(subject));
  let expected;

  beforeAll(() => {
    tool(plain[compiler], [file, '-o', 'plain']);
    expected = tool('./plain');
    expect(expected).toMatch(/\d\ndone\n$/);
  });

  test.each(seeds.flatMap((seed) => combinations(compiler, diceFor(seed))))('%s', (line) => {
    // Profiles of one build would be merged into the next one's.
    const options = { cwd: mkdtempSync(path('build-')), env: RUN_ENV };
    const build = [command, '--cc', compiler, '--strict', ...line.split(' ')];
    tool(MIRFENCE, [...build, '-c', file, '-o', 'program.o'], options);
    tool(MIRFENCE, ['audit', 'program.o'], options);
    tool(MIRFENCE, [...build, 'program.o', '-o', 'program'], options);
    expect(attempt('./program', [], options)).toMatchObject({ status: 0, stdout: expected, stderr: '' });
  });
});
