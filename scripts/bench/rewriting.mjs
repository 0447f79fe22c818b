// `mirfence rewrite` and --rewrite-libraries: the fences that their code runs, and how long they take.
import assert from 'node:assert/strict';
import { mkdirSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { MIRFENCE, repo, succeed } from '../lib/tools.mjs';
import { countFences, workloadArguments, WORKLOADS } from '../lib/workloads.mjs';
import { race, slower } from './measure.mjs';

function fences(folder) {
  const ratios = Object.keys(WORKLOADS).map((name) => {
    const stem = join(folder, `${name}.prebuilt`);
    const flags = ['-O2', ...workloadArguments(name)];
    succeed(MIRFENCE, ['cc', '--cc', 'gcc', '--strict', ...flags, '-S', '-o', `${stem}.cc.s`]);
    succeed('gcc', [...flags, '-c', '-o', `${stem}.plain.o`]);
    succeed(MIRFENCE, ['rewrite', '--strict', '--save-temps', `${stem}.plain.o`, '-o', `${stem}.o`]);
    const [ours, peer] = ['hardened', 'cc'].map((kind) => countFences(`${stem}.${kind}.s`, '-fno-integrated-as'));
    assert.equal(ours.stdout, peer.stdout, `${name} prints something else when rewritten`);
    return ours.executed / peer.executed;
  });
  const measure = "fences executed by gcc's objects when rewritten, against `cc`: worst workload";
  return [{ measure, value: Math.max(...ratios), atMost: 1.05 }];
}

function wholeProgram(folder) {
  const [object, plain] = [join(folder, 'whole.o'), join(folder, 'whole')];
  succeed('g++', ['-O2', '-c', repo('test/cases/prebuilt/whole.cpp'), '-o', object]);
  succeed('g++', ['-static', object, '-o', plain]);
  const flags = ['--cc', 'gcc', '-static', '--rewrite-libraries', object, '-o', `${plain}.hardened`];
  const link = ['env', `MIRFENCE_CACHE=${join(folder, 'cache')}`, MIRFENCE, 'c++', ...flags];
  const audit = [process.execPath, repo('scripts/lib/expect-exit.mjs'), '1', MIRFENCE, 'audit', plain];
  const times = race({ audit, first: link, again: link }, 1);
  return [
    slower(
      'first static C++ link with `--rewrite-libraries`, against `audit` of the plain one',
      times.first,
      times.audit,
      4,
    ),
    slower('that link again, against the first', times.again, times.first, 0.2),
  ];
}

function largerArchive(folder) {
  const cwd = join(folder, 'members');
  mkdirSync(cwd);
  succeed('ar', ['x', succeed('gcc', ['-print-file-name=libc.a']).trim()], { cwd });
  const members = readdirSync(cwd)
    .sort()
    .filter((_, index) => index % 32 === 0);
  const [once, tenTimes] = [1, 10].map((copies) => {
    const archive = join(folder, `copies${copies}.a`);
    succeed('ar', ['qcs', archive, ...Array(copies).fill(members).flat()], { cwd });
    return [MIRFENCE, 'rewrite', archive, '-o', `${archive}.hardened`];
  });
  const { small, large } = race({ small: once, large: tenTimes }, 1);
  const [ours, peer] = [large, small].map(({ megabytes }) => `${Math.round(megabytes)} MB`);
  return [
    slower('`rewrite` on ten times an archive, against once', large, small, 10),
    { measure: 'its peak memory, against once', ours, peer, value: large.megabytes / small.megabytes, atMost: 2 },
  ];
}

export const REWRITE_BENCHMARKS = {
  'rewrite-fences': fences,
  'rewrite-link': wholeProgram,
  'rewrite-archive': largerArchive,
};
