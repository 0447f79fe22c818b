// The workloads through `mirfence cc`: with clang, tuned and not, and with gcc.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { MIRFENCE, succeed } from '../lib/tools.mjs';
import {
  ALSO_TUNED,
  countFences,
  link,
  profiledTotal,
  readBaseline,
  UNSEEN,
  workloadArguments,
  WORKLOADS,
} from '../lib/workloads.mjs';
import { geometricMean, race, table, time } from './measure.mjs';

const cc = (compiler, ...options) => [MIRFENCE, 'cc', '--cc', compiler, '--strict', ...options];

/** Intel's SDK hardens gcc's code so. */
const GNU_AS = [
  '-mindirect-branch-register',
  '-Wa,-mlfence-after-load=yes,-mlfence-before-indirect-branch=register,-mlfence-before-ret=shl',
];

function codeSize(object) {
  const sections = succeed('size', ['-A', object]).matchAll(/^\.text\S* +(\d+)/gm);
  return [...sections].reduce((sum, [, bytes]) => sum + Number(bytes), 0);
}

function tuneWorkload(folder, name, rounds) {
  const [untuned, tuned] = ['untuned', 'tuned'].map((kind) => join(folder, `${name}.${kind}.s`));
  const build = (output, ...options) => [
    ...cc('clang-22', ...options),
    '-O2',
    '-S',
    ...workloadArguments(name),
    '-o',
    output,
  ];
  const builds = race({ untuned: build(untuned), tuned: build(tuned, '--tune') }, 1);
  const [before, after] = [untuned, tuned].map((assembly) => {
    succeed('clang-22', ['-c', assembly, '-o', `${assembly}.o`]);
    succeed(MIRFENCE, ['audit', `${assembly}.o`]);
    return {
      ...countFences(assembly),
      size: codeSize(`${assembly}.o`),
      program: link([`${assembly}.o`], `${assembly}.program`),
    };
  });
  assert.equal(after.stdout, before.stdout, `${name} prints something else when tuned`);
  const counting = join(folder, `${name}.counting`);
  const [program, ...args] = build(`${counting}.s`, '--count-fences');
  succeed(program, args);
  const runs = race({ untuned: [before.program], tuned: [after.program] }, 2 * rounds + 1);
  return {
    name,
    untuned: before.executed,
    tuned: after.executed,
    profiled: profiledTotal(link([`${counting}.s`], counting)),
    fences: after.executed / before.executed,
    run: runs.tuned.seconds / runs.untuned.seconds,
    size: after.size / before.size,
    build: builds.tuned.seconds / builds.untuned.seconds,
  };
}

function withClang(folder, rounds) {
  const baseline = readBaseline();
  const results = Object.keys({ ...WORKLOADS, ...ALSO_TUNED, ...UNSEEN }).map((name) =>
    tuneWorkload(folder, name, rounds),
  );
  const fencesOf = (name) => results.find((result) => result.name === name).fences;
  const overFloor = (kind) =>
    results.filter(({ name }) => baseline[name]).map((result) => result[kind] / baseline[result.name].floor);
  const mean = (kind) => geometricMean(results.map((result) => result[kind]));
  const rows = results.map(({ name, untuned, tuned, fences, run, size, build }) => [
    name in UNSEEN ? `${name} (unseen)` : name,
    ...[untuned, tuned].map((count) => count.toLocaleString('en-US')),
    ...[fences, run, size, build].map((ratio) => ratio.toFixed(3)),
  ]);
  const header = ['workload', 'fences executed', 'with `--tune`', 'ratio', 'run time', 'code size', 'build time'];
  return [
    {
      measure: 'fences executed through `cc`, against the floor: worst workload',
      value: Math.max(...overFloor('untuned')),
      atMost: 1.02,
    },
    {
      measure: 'fences executed with `--tune`, against the floor: geometric mean',
      value: geometricMean(overFloor('tuned')),
      atMost: 0.68,
      details: `Through \`cc\` with clang, and what \`--tune\` multiplies each figure by:\n\n${table(header, rows)}`,
    },
    {
      measure: 'fences executed with `--tune`, against without: worst workload',
      value: Math.max(...results.map(({ fences }) => fences)),
      atMost: 1,
    },
    ...Object.entries({ crypto: 0.05, font: 0.85, regex: 0.85 }).map(([name, atMost]) => ({
      measure: `fences executed with \`--tune\`, against without: ${name}`,
      value: fencesOf(name),
      atMost,
    })),
    {
      measure: 'fences executed with `--tune`, against without: geometric mean of the unseen programs',
      value: geometricMean(Object.keys(UNSEEN).map(fencesOf)),
      atMost: 0.8,
    },
    { measure: 'run time with `--tune`, against without: geometric mean', value: mean('run'), atMost: 1 },
    { measure: 'code size with `--tune`, against without: geometric mean', value: mean('size'), atMost: 1.5 },
    { measure: 'build time with `--tune`, against without: geometric mean', value: mean('build'), atMost: 3 },
    {
      measure: "`profile`'s total, against the count here: the farther from it, on any workload",
      value: Math.max(...results.flatMap(({ profiled, untuned }) => [profiled / untuned, untuned / profiled])),
      atMost: 1,
    },
  ];
}

function withGcc(folder, rounds) {
  const results = Object.keys(WORKLOADS).map((name) => {
    const [ours, peer] = [cc('gcc'), ['gcc', ...GNU_AS]].map(([program, ...args], index) => {
      const object = join(folder, `${name}.gcc${index}.o`);
      succeed(program, [...args, '-O2', '-c', ...workloadArguments(name), '-o', object]);
      return link([object], `${object}.program`);
    });
    succeed(MIRFENCE, ['audit', join(folder, `${name}.gcc0.o`)]);
    assert.equal(succeed(ours, []), succeed(peer, []), `${name} prints something else with gcc`);
    return race({ ours: [ours], peer: [peer] }, rounds);
  });
  const rows = Object.keys(WORKLOADS).map((name, index) => [
    name,
    time(results[index].peer),
    time(results[index].ours),
  ]);
  return [
    {
      measure: "run time of gcc's code, against GNU as: geometric mean",
      value: geometricMean(results.map(({ ours, peer }) => ours.seconds / peer.seconds)),
      atMost: 0.6,
      details: `Run time of gcc's code:\n\n${table(['workload', 'GNU as', 'mirfence'], rows)}`,
    },
  ];
}

export const COMPILED_BENCHMARKS = { 'cc-clang': withClang, 'cc-gcc': withGcc };
