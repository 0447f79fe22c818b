// Assembly that is driven by tables, where --paths value gains most.
import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import { unpack } from '../lib/debian-sources.mjs';
import { ASSEMBLERS } from '../lib/kernels.mjs';
import { MIRFENCE, repo, succeed } from '../lib/tools.mjs';
import { profiledTotal } from '../lib/workloads.mjs';
import { geometricMean, race, slower, table, time } from './measure.mjs';

const hardening = (paths, ...options) => [...ASSEMBLERS.mirfence, '--paths', paths, ...options];

function assemble([program, ...args], source, object) {
  succeed(program, [...args, '-c', source, '-o', object]);
  if (program === MIRFENCE) succeed(MIRFENCE, ['audit', object]);
  return object;
}

function tableLoop() {
  const [value, all] = ['value', 'all'].map((paths) => {
    const assembly = succeed(MIRFENCE, ['asm', '--strict', '--paths', paths, repo('scripts/workloads/table-loop.s')]);
    return /^1:[^]*jnz/m.exec(assembly)[0].match(/lfence/g).length;
  });
  const measure = 'fences in a loop of eight table loads with `--paths value`, against `all`';
  return [{ measure, ours: value, peer: all, value: value / all, atMost: 0.125 }];
}

const HUFFMAN = [
  ...['entropy_common', 'error_private', 'fse_decompress'].map((name) => `common/${name}.c`),
  ...['fse_compress', 'hist', 'huf_compress'].map((name) => `compress/${name}.c`),
  'decompress/huf_decompress.c',
];

function zstd(folder, rounds) {
  const cwd = join(unpack('libzstd', join(folder, 'zstd')), 'lib');
  succeed('gcc', ['-O2', '-I.', '-r', repo('scripts/workloads/zstd.c'), ...HUFFMAN, '-o', 'rest.o'], { cwd });
  const [value, all] = ['value', 'all'].map((paths) => {
    const object = assemble(hardening(paths), join(cwd, 'decompress/huf_decompress_amd64.S'), join(cwd, 'loop.o'));
    succeed('gcc', ['rest.o', object, '-o', paths], { cwd });
    return [join(cwd, paths)];
  });
  const times = race({ value, all }, 2 * rounds + 1);
  return [slower("run time of zstd's 4X2 decoder with `--paths value`, against `all`", times.value, times.all, 0.333)];
}

/** Each is made by the script of its name. sha512's makes sha256 too. */
const PERLASM = `aes-x86_64 aesni-x86_64 bsaes-x86_64 vpaes-x86_64 aesni-gcm-x86_64 ghash-x86_64 chacha-x86_64
  poly1305-x86_64 cmll-x86_64 rc4-x86_64 md5-x86_64 sha1-x86_64 sha256-x86_64 sha512-x86_64 keccak1600-x86_64 wp-x86_64
  x86_64-mont x86_64-mont5 ecp_nistz256-x86_64 x25519-x86_64`.split(/\s+/);

/** Features to hide from OpenSSL, as bits of CPUID's %ecx:%edx. */
const [PCLMUL, SSSE3, AESNI] = [33n, 41n, 57n].map((bit) => 1n << bit);

/** The driver's arguments, and what is hidden. */
const ALGORITHMS = {
  md5: ['md5', 3000],
  sha1: ['sha1', 6000],
  sha256: ['sha256', 6000],
  sha512: ['sha512', 3000],
  sha3: ['sha3-256', 2000],
  whirlpool: ['whirlpool', 1000],
  'aes-cbc': ['aes-128-cbc', 5000],
  'aes-ctr': ['aes-128-ctr', 20000],
  'aes-gcm': ['aes-128-gcm', 15000],
  'aes-xts': ['aes-128-xts', 20000],
  'aes, by vector permutes': ['aes-128-cbc', 2000, AESNI],
  'aes, bit-sliced': ['aes-128-ctr', 3000, AESNI],
  'aes, by tables': ['aes-128-ecb', 500, AESNI | SSSE3],
  'ghash, by tables': ['aes-128-gcm', 2000, PCLMUL],
  'chacha20-poly1305': ['chacha20-poly1305', 10000],
  camellia: ['camellia-128-cbc', 800],
  rc4: ['rc4', 2000],
  'modexp-2048': ['modexp-2048', 40],
  p256: ['p256', 1500],
  x25519: ['x25519', 2000],
};

function running(program, name) {
  const [algorithm, rounds, hidden] = ALGORITHMS[name];
  const mask = hidden ? [`OPENSSL_ia32cap=~0x${hidden.toString(16)}:~0`] : [];
  return ['env', ...mask, program, algorithm, String(rounds)];
}

function generatePerlasm(source) {
  const scripts = readdirSync(join(source, 'crypto'), { recursive: true });
  return PERLASM.map((name) => {
    const script = scripts.find((path) => basename(path) === `${name.replace('sha256', 'sha512')}.pl`);
    succeed('perl', [join('crypto', script), 'elf', `${name}.s`], { cwd: source, env: { ...process.env, CC: 'gcc' } });
    return join(source, `${name}.s`);
  });
}

/** The objects take the place of their namesakes in Debian's archive, which supplies the C unhardened. */
function linkDriver(assembler, sources, program) {
  const objects = sources.map((source) => assemble(assembler, source, `${source}.o`));
  succeed('gcc', ['-O2', repo('scripts/workloads/openssl.c'), ...objects, '-l:libcrypto.a', '-o', program]);
  return program;
}

function tableAes(folder, source) {
  const [value, all] = ['value', 'all'].map((paths) => {
    const program = linkDriver(hardening(paths, '--count-fences'), [source], join(folder, 'table-aes'));
    return profiledTotal(program, running(program, 'aes, by tables'));
  });
  const [ours, peer] = [value, all].map((count) => count.toLocaleString('en-US'));
  const measure = "fences executed by OpenSSL's table AES with `--paths value`, against `all`";
  return { measure, ours, peer, value: value / all, atMost: 0.333 };
}

function openssl(folder, rounds) {
  const sources = generatePerlasm(unpack('openssl', join(folder, 'openssl')));
  const programs = Object.entries({ ...ASSEMBLERS, mirfence: hardening('value') }).map(([name, assembler], index) => [
    name,
    linkDriver(assembler, sources, join(folder, `openssl${index}`)),
  ]);
  const results = Object.keys(ALGORITHMS).map((algorithm) => {
    const commands = Object.fromEntries(programs.map(([name, program]) => [name, running(program, algorithm)]));
    const checksums = Object.values(commands).map(([program, ...args]) => succeed(program, args));
    assert.equal(new Set(checksums).size, 1, `the checksums of ${algorithm} differ`);
    return race(commands, rounds);
  });
  const against = (peer) => geometricMean(results.map((result) => result.mirfence.seconds / result[peer].seconds));
  const rows = Object.keys(ALGORITHMS).map((name, index) => [name, ...Object.values(results[index]).map(time)]);
  const measure = (peer) => `run time of OpenSSL's assembly with \`--paths value\`, against ${peer}: geometric mean`;
  return [
    tableAes(folder, sources[PERLASM.indexOf('aes-x86_64')]),
    { measure: measure('unhardened'), value: against('unhardened'), atMost: 1.25 },
    {
      measure: measure('GNU as'),
      value: against('GNU as'),
      details: `Run time of OpenSSL's assembly:\n\n${table(['algorithm', ...Object.keys(ASSEMBLERS)], rows)}`,
    },
  ];
}

export const VALUE_PATH_BENCHMARKS = { 'table-loop': tableLoop, zstd, openssl };
