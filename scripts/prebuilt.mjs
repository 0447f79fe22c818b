// Rewrites real prebuilt code whole, audits it and runs it.
// Usage: npm run prebuilt -- [--only archives|layouts|strings|isa-l|LIBRARY]...
import assert from 'node:assert/strict';
import { copyFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { unpack } from './lib/debian-sources.mjs';
import { C_LIBRARIES, layoutsKept, LEFT, linkingAgainst, rewriteLibraries } from './lib/rewritten-libraries.mjs';
import { lastLine, MIRFENCE, repo, succeed, withTemporaryFolder } from './lib/tools.mjs';
import { LIBRARIES } from './prebuilt/libraries.mjs';
import { runLibrary } from './prebuilt/run-library.mjs';

function archives(folder) {
  const names = [...C_LIBRARIES, 'libstdc++.a', 'libcrypto.a'];
  const libraries = rewriteLibraries(names);
  return names.map((name) => {
    const path = join(libraries, name);
    const baseline = name in LEFT ? ['--baseline', join(folder, 'left.json')] : [];
    if (name in LEFT) succeed(MIRFENCE, ['audit', '-f', LEFT[name], '--write-baseline', baseline[1], path]);
    return `${name}: ${lastLine(succeed(MIRFENCE, ['audit', ...baseline, path]))}`;
  });
}

/** A kept layout costs time and size, so ordinary libraries must seldom need one. */
const MOST_PERCENT_KEPT = 2;

function layouts() {
  const names = ['libc.a', 'libstdc++.a'];
  const libraries = rewriteLibraries(names);
  const counts = names.map((name) => {
    const { kept, members } = layoutsKept(name, libraries);
    const percent = (100 * kept.length) / members;
    const summary = `${name}: ${kept.length} of ${members} members (${percent.toFixed(1)}%) keep their old layout`;
    return { percent, line: [summary, ...kept].join(' ') };
  });
  const lines = counts.map(({ line }) => line);
  if (counts.some(({ percent }) => percent > MOST_PERCENT_KEPT))
    throw new Error(
      `more than ${MOST_PERCENT_KEPT}% of an archive's members keep their old layout\n${lines.join('\n')}`,
    );
  return lines;
}

const WITHOUT_AVX512 = '-AVX512F,-AVX512VL,-AVX512BW';
const WITHOUT_AVX = `${WITHOUT_AVX512},-AVX2,-AVX,-AVX_Fast_Unaligned_Load`;

/** What glibc is told of the processor, so that it picks each of its implementations. */
const VARIANTS = [
  '',
  '-Prefer_No_AVX512,-Prefer_No_VZEROUPPER',
  'Prefer_No_AVX512',
  'Prefer_No_AVX512,-ERMS',
  'Prefer_No_VZEROUPPER,-AVX512VL',
  'Prefer_ERMS',
  WITHOUT_AVX512,
  `${WITHOUT_AVX512},-ERMS`,
  WITHOUT_AVX,
  `${WITHOUT_AVX},-ERMS`,
  `${WITHOUT_AVX},-Fast_Unaligned_Copy,-Fast_Unaligned_Load`,
  `${WITHOUT_AVX},-Fast_Unaligned_Copy,-Fast_Unaligned_Load,-SSE4_2,-SSE4_1,-SSSE3,Slow_BSF`,
];

function strings(folder) {
  const program = join(folder, 'strings');
  const flags = linkingAgainst(rewriteLibraries(C_LIBRARIES));
  succeed('gcc', ['-O1', '-fno-builtin', '-fPIE', ...flags, repo('scripts/lib/string-check.c'), '-o', program]);
  const symbols = succeed('nm', [program]).matchAll(/^0*(\w+) [tT] (\w+)$/gm);
  const names = new Map(Array.from(symbols, ([, address, name]) => [address, name]));
  const chosen = new Set();
  for (const variant of VARIANTS) {
    // A low threshold takes the large copies through their own loops.
    const env = { GLIBC_TUNABLES: `glibc.cpu.hwcaps=${variant}:glibc.cpu.x86_non_temporal_threshold=0x8000` };
    const output = succeed(program, [], { env });
    assert.match(output, /^\d+ checks passed$/m);
    for (const [, address] of output.matchAll(/^chose 0x(\w+)$/gm)) chosen.add(names.get(address));
  }
  return [`${VARIANTS.length} variants pass, with ${chosen.size} implementations: ${[...chosen].sort().join(' ')}`];
}

function isal(folder) {
  const cwd = unpack('libisal', join(folder, 'isa-l'));
  const make = (target) => succeed('make', ['-f', 'Makefile.unx', `-j${availableParallelism()}`, target], { cwd });
  make('lib');
  succeed(MIRFENCE, ['rewrite', '--strict', 'bin/isa-l.a', '-o', 'hardened.a'], { cwd });
  copyFileSync(join(cwd, 'hardened.a'), join(cwd, 'bin/isa-l.a'));
  // Tests that run side by side write into each other's lines.
  const passed = make('check').match(/Completed run: /g).length;
  // That is the library that the tests ran, and make has not replaced it.
  return [`${passed} test programs pass; ${lastLine(succeed(MIRFENCE, ['audit', 'bin/isa-l.a'], { cwd }))}`];
}

const PARTS = { archives, layouts, strings, 'isa-l': isal };
for (const [name, library] of Object.entries(LIBRARIES)) PARTS[name] = (folder) => runLibrary(name, library, folder);

const { values } = parseArgs({ options: { only: { type: 'string', multiple: true, default: Object.keys(PARTS) } } });
if (!values.only.every((name) => name in PARTS))
  throw new Error(`usage: npm run prebuilt -- [--only ${Object.keys(PARTS).join('|')}]...`);

for (const name of values.only) {
  try {
    for (const line of await withTemporaryFolder(PARTS[name])) console.log(`ok    ${name}: ${line}`);
  } catch (error) {
    console.log(`FAIL  ${name}: ${error.message}`);
    process.exitCode = 1;
  }
}
