// Audits damaged ELF files and archives. Each must give a report or a clear error.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { repo, succeed } from './tools.mjs';

/** Numbers below `limit`, the same for the same seed. */
export function seeded(seed) {
  let state = Math.imul(seed, 0x9e3779b1) | 1;
  return (limit) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) % limit;
  };
}

function buildSamples(folder) {
  const [exceptions, features] = ['exceptions.cpp', 'features.c'].map((name) => repo(`test/cases/${name}`));
  const steps = [
    ['clang++-22', '-O2', '-mlvi-hardening', '-c', exceptions, '-o', 'hardened.o'],
    ['clang-22', '-O2', '-ffunction-sections', '-Wa,--crel,--allow-experimental-crel', '-c', features, '-o', 'crel.o'],
    ['g++', '-O2', '-gdwarf-4', '-c', exceptions, '-o', 'debug.o'],
    ['gcc', '-O2', '-c', features, '-o', 'an object with a long name.o'],
    [
      'g++',
      '-O2',
      '-shared',
      '-fPIC',
      '-s',
      '-Wl,-z,noseparate-code,-z,pack-relative-relocs',
      exceptions,
      '-o',
      'library.so',
    ],
    ['gcc', '-O2', '-no-pie', '-Wl,-z,noseparate-code', features, '-o', 'program'],
    ['ar', 'rcD', 'library.a', 'hardened.o', 'an object with a long name.o'],
    ['ar', 'rcDT', 'thin.a', 'hardened.o', 'an object with a long name.o'],
  ];
  for (const [program, ...args] of steps) succeed(program, args, { cwd: folder });
  const names = ['hardened.o', 'crel.o', 'library.so', 'program', 'library.a', 'thin.a', 'debug.o'];
  return names.map((name) => readFileSync(join(folder, name)));
}

const EXTREMES = [0, 1, 0x7f, 0x80, 0xff];

export function damage(sample, seed) {
  const random = seeded(seed);
  const bytes = Buffer.from(sample);
  // Headers lie at both ends, and a change there reaches further than one in the middle.
  const nearEnd = () => random(Math.min(bytes.length, 2000));
  const place = () => [() => random(bytes.length), nearEnd, () => bytes.length - 1 - nearEnd()][random(3)]();
  // Every other file keeps its headers, so that the damage gets as far as the code.
  const sparesHeaders = random(2) === 0;
  for (let count = 1 + random(sparesHeaders ? 30 : 6); count > 0; count--) {
    const at = sparesHeaders ? (bytes.length >> 5) + random(bytes.length >> 1) : place();
    const kind = random(8);
    if (kind === 0) bytes.fill(EXTREMES[random(EXTREMES.length)], at, Math.min(at + 8, bytes.length));
    else if (kind === 1) bytes.copyWithin(at, place(), Math.min(at + random(64), bytes.length));
    else bytes[at] = kind < 4 ? bytes[at] ^ (1 << random(8)) : random(256);
  }
  return random(20) === 0 ? bytes.subarray(0, random(bytes.length)) : bytes;
}

/** Counts the outcomes of `audit`, the function in src/audit, and throws on any error that is not meant for the user. */
export async function fuzzAudit(first, count, folder, audit, onSeed = () => {}) {
  const samples = buildSamples(folder);
  const path = join(folder, 'damaged');
  const outcomes = {};
  for (let seed = first; seed < first + count; seed++) {
    onSeed(seed);
    const bytes = damage(samples[seed % samples.length], seed);
    const outcome = await audit([path], (file) => (file === path ? bytes : readFileSync(file)), {}).then(
      () => 'audited',
      (error) => {
        if (error.name === 'MirfenceError') return 'refused';
        throw new Error(`seed ${seed}: ${error.stack}`, { cause: error });
      },
    );
    outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
  }
  return outcomes;
}
