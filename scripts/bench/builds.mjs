// How long builds take through `mirfence cc` and `mirfence cargo`.
import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { unpack } from '../lib/debian-sources.mjs';
import { MIRFENCE, repo } from '../lib/tools.mjs';
import { workloadArguments } from '../lib/workloads.mjs';
import { race, slower } from './measure.mjs';

const CLANG = ['clang-22', '-mlvi-hardening'];
const CC = [MIRFENCE, 'cc', '--cc', 'clang-22'];

const againstClang = (args, rounds) => race({ ours: [...CC, ...args], peer: [...CLANG, ...args] }, rounds);

function files(folder, rounds) {
  const output = ['-c', '-o', join(folder, 'file.o')];
  const large = ['json', 'script'].map((name) => {
    const { ours, peer } = againstClang(['-O2', '-g', ...workloadArguments(name), ...output], 1);
    const measure = `processor time of \`cc -O2 -g\` on ${name}, against \`clang -mlvi-hardening\``;
    return slower(measure, { seconds: ours.cpuSeconds }, { seconds: peer.cpuSeconds }, 1.2);
  });
  const source = join(folder, 'one-line.c');
  writeFileSync(source, 'int chase(int **pointer) { return **pointer; }\n');
  const { ours, peer } = againstClang(['-O2', source, ...output], 10 * rounds + 1);
  return [...large, slower('`cc` on a one-line file, against `clang -mlvi-hardening`', ours, peer, 5)];
}

function mbedtls(folder) {
  const make = ['make', '-s', '-B', '-j2', '-C', unpack('mbedtls', join(folder, 'mbedtls')), 'lib'];
  const { ours, peer } = race({ ours: [...make, `CC=${CC.join(' ')}`], peer: [...make, `CC=${CLANG.join(' ')}`] }, 1);
  return [slower("Mbed TLS's libraries at `-j2`, against `clang -mlvi-hardening`", ours, peer, 2.5)];
}

function cargo(folder) {
  const crate = join(folder, 'crate');
  cpSync(repo('test/cases/cargo'), crate, { recursive: true });
  const [inCrate, build] = [
    ['env', '-C', crate],
    ['build', '--release', '--quiet'],
  ];
  const { ours, peer } = race(
    {
      ours: [...inCrate, MIRFENCE, 'cargo', ...build],
      peer: [...inCrate, 'CARGO_PROFILE_RELEASE_LTO=fat', 'cargo', ...build],
    },
    1,
  );
  return [slower('`mirfence cargo build --release`, against cargo with fat LTO', ours, peer, 4)];
}

export const BUILD_BENCHMARKS = { 'cc-files': files, mbedtls, cargo };
