// Builds real projects from Debian's sources, unedited, through their own builds and under --strict. Runs their tests
// where they have any, and audits their libraries.
// Usage: npm run projects -- [--cc clang-22]... [--only mbedtls|libsodium|musl]... [--flags='--tune']
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { unpack } from './lib/debian-sources.mjs';
import { MIRFENCE, pathWithMirfence, succeed, withTemporaryFolder } from './lib/tools.mjs';

const make = (...args) => ['make', `-j${availableParallelism()}`, ...args];

const PROJECTS = {
  mbedtls: {
    libraries: ['library/libmbedcrypto.a', 'library/libmbedx509.a', 'library/libmbedtls.a'],
    steps: [make('lib', 'CC=mirfence-cc')],
    // The suites' own code is not under test, and is many times the size of the libraries.
    tests: (compiler) => [
      make('-C', 'tests', `CC=${compiler}`, 'CFLAGS=-O0 -w'),
      // Their certificates expire.
      ['faketime', '2023-04-01', ...make('-C', 'tests', 'check')],
    ],
    verdict: /^PASSED \(.*/m,
  },
  libsodium: {
    libraries: ['src/libsodium/.libs/libsodium.a'],
    steps: [['autoreconf', '-i'], ['./configure', '--disable-shared', 'CC=mirfence-cc'], make()],
    tests: () => [make('check')],
    verdict: /^# TOTAL: [^]*?# FAIL: +0/m,
  },
  musl: {
    libraries: ['lib/libc.a', 'lib/crt1.o', 'lib/Scrt1.o', 'lib/rcrt1.o', 'lib/crti.o', 'lib/crtn.o'],
    steps: [['./configure', '--disable-shared', 'CC=mirfence-cc'], make()],
    tests: () => [],
  },
};

const list = (fallback) => ({ type: 'string', multiple: true, default: fallback });
const { values } = parseArgs({
  options: { cc: list(['clang-22', 'gcc']), only: list(Object.keys(PROJECTS)), flags: { type: 'string', default: '' } },
});

function build(folder, name, compiler) {
  const { libraries, steps, tests, verdict } = PROJECTS[name];
  const env = {
    ...process.env,
    PATH: pathWithMirfence(folder),
    MIRFENCE_CC: compiler,
    MIRFENCE_FLAGS: `--strict ${values.flags}`,
  };
  const options = { cwd: unpack(name, join(folder, name)), env };
  const printed = [...steps, ...tests(compiler)].map(([program, ...args]) => succeed(program, args, options)).at(-1);
  const tested = verdict ? verdict.exec(printed)[0].replace(/\s+/g, ' ') : 'no tests';
  return `${tested}; ${succeed(MIRFENCE, ['audit', ...libraries], options)
    .trimEnd()
    .split('\n')
    .at(-1)}`;
}

for (const name of values.only) {
  for (const compiler of values.cc) {
    try {
      console.log(
        `ok    ${name} with ${compiler}: ${await withTemporaryFolder((folder) => build(folder, name, compiler))}`,
      );
    } catch (error) {
      console.log(`FAIL  ${name} with ${compiler}: ${error.message}`);
      process.exitCode = 1;
    }
  }
}
