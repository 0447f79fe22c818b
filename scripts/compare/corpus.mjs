// The commands whose output is compared. Each is a title and mirfence's arguments, in which OUTPUT stands for a file to
// write and REPORT for a JSON report.
import { existsSync, mkdirSync, readdirSync, renameSync, writeFileSync } from 'node:fs';
import { basename, dirname, extname, join } from 'node:path';
import { generateAssembly } from '../generators/assembly.mjs';
import { generateC } from '../generators/c.mjs';
import { diceFor, times } from '../generators/dice.mjs';
import { keptSource } from '../lib/debian-sources.mjs';
import { ringFile } from '../lib/kernels.mjs';
import { repo, succeed } from '../lib/tools.mjs';
import { workloadArguments, WORKLOADS } from '../lib/workloads.mjs';

export const [OUTPUT, REPORT] = ['<output>', '<report>'];

/** The inputs that have to be made are kept here. */
const INPUTS = repo('build/compare/inputs');

const COMPILERS = ['clang-22', 'gcc'];
const GENERATED_PROGRAMS = 20;
const REWRITTEN_ARCHIVES = ['libgcc.a', 'libgcc_eh.a', 'libsupc++.a', 'liblua5.4.a', 'libxxhash.a'];
const AUDITED_FILES = [...REWRITTEN_ARCHIVES, 'libc.a', 'libc.so.6', 'libstdc++.so.6', 'libsqlite3.so'];

const command = (title, ...args) => ({ title, args });
const hardening = (title, ...args) => command(title, ...args, '-o', OUTPUT, '--report', REPORT);
const auditing = (file, ...flags) =>
  command([basename(file), ...flags].join(' '), 'audit', '--format', 'json', ...flags, file);

function compiling(title, compiler, args) {
  const name = args.some((arg) => arg.endsWith('.cpp')) ? 'c++' : 'cc';
  const driver = name === 'cc' ? compiler : compiler.replace('clang', 'clang++').replace('gcc', 'g++');
  return hardening(`${title} ${compiler}`, name, '--cc', driver, '-c', ...args);
}

const libraryPath = (name) => succeed('g++', [`-print-file-name=${name}`]).trim();

function filesUnder(folder, pattern) {
  const names = readdirSync(folder, { recursive: true }).filter((name) => pattern.test(name));
  return names.sort().map((name) => join(folder, name));
}

/** Gives the path of an input, which `write` makes the first time. */
function keptInput(name, write) {
  const [path, partial] = [join(INPUTS, name), join(INPUTS, `partial-${name}`)];
  if (existsSync(path)) return path;
  mkdirSync(INPUTS, { recursive: true });
  write(partial);
  renameSync(partial, path);
  return path;
}

function workloads() {
  const plain = Object.keys(WORKLOADS).flatMap((name) =>
    COMPILERS.map((compiler) => compiling(name, compiler, ['-O2', ...workloadArguments(name)])),
  );
  const withOptions = ['-g', '--tune', '--count-fences', '--paths=value'].flatMap((option) =>
    COMPILERS.map((compiler) => compiling(`image ${option}`, compiler, ['-O2', option, ...workloadArguments('image')])),
  );
  return [...plain, ...withOptions];
}

function openssl() {
  return filesUnder(join(keptSource('openssl'), 'crypto'), /x86_64[^/]*\.pl$/)
    .filter((generator) => !generator.includes('perlasm'))
    .map((generator) => {
      const name = `${basename(generator, '.pl')}.s`;
      const env = { ...process.env, CC: 'gcc' };
      const source = keptInput(name, (path) => succeed('perl', [generator, 'elf', path], { env }));
      return hardening(name, 'asm', source);
    });
}

function ring() {
  const sources = filesUnder(dirname(ringFile('sha256-x86_64')), /x86_64.*-elf\.S$/);
  return sources.map((source) => compiling(basename(source), 'gcc', [source]));
}

function generated() {
  return times(GENERATED_PROGRAMS, (seed) => {
    const [isPie, compiler] = [seed % 2 === 0, COMPILERS[(seed >> 1) % 2]];
    const build = (suffix, generate) => {
      const { text, flags } = generate(diceFor(seed), { isPie, compiler });
      const source = keptInput(`${seed}.${suffix}`, (path) => writeFileSync(path, text));
      return compiling(basename(source), compiler, ['-w', '-O2', isPie ? '-fPIE' : '-fno-pie', ...flags, source]);
    };
    return [build('c', generateC), build('s', generateAssembly)];
  }).flat();
}

/** What can be done with a source file or a binary, going by its suffix. */
export function commandsFor(file) {
  const [name, suffix] = [basename(file), extname(file)];
  if (suffix === '.s') return [hardening(name, 'asm', file)];
  if (['.c', '.cpp', '.S'].includes(suffix)) return COMPILERS.map((each) => compiling(name, each, ['-O2', file]));
  return ['.o', '.a'].includes(suffix) ? [auditing(file), hardening(name, 'rewrite', file)] : [auditing(file)];
}

/** Each group is a function, so that only the inputs of the chosen groups are made. */
export const GROUPS = {
  workloads,
  openssl,
  ring,
  generated,
  cases: () => [
    ...filesUnder(repo('llvm-fixtures/assembly'), /\.s$/).flatMap(commandsFor),
    ...filesUnder(repo('test/cases/control-flow'), /\.(?:s|c|cpp)$/).flatMap(commandsFor),
  ],
  archives: () => REWRITTEN_ARCHIVES.map((name) => hardening(name, 'rewrite', libraryPath(name))),
  audits: () => [
    ...AUDITED_FILES.map((name) => auditing(libraryPath(name))),
    auditing(libraryPath('liblua5.4.a'), '--paths=all'),
    auditing(libraryPath('libc.so.6'), '--enclave'),
  ],
};
