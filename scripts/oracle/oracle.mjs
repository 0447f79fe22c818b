// Runs a hardened program under the tracer, and judges what it executed.
import { createHash, randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { importBundled } from '../lib/bundle.mjs';
import { repo, run, succeed, withTemporaryFolder } from '../lib/tools.mjs';
import { Executable } from './executable.mjs';
import { Mark, Replay } from './replay.mjs';

export { functionsOf } from './executable.mjs';

export const DEFAULT_STEPS = 1_000_000;
const TRACER_FAILED = 125;

function buildTracer() {
  const source = repo('scripts/oracle/trace.c');
  const tracer = repo(`build/trace-${createHash('sha256').update(readFileSync(source)).digest('hex').slice(0, 12)}`);
  if (existsSync(tracer)) return tracer;
  mkdirSync(repo('build'), { recursive: true });
  const unfinished = `${tracer}.${randomUUID()}`;
  succeed('gcc', ['-O2', '-Wall', '-Werror', source, '-o', unfinished]);
  renameSync(unfinished, tracer);
  return tracer;
}

const trace = (command, steps, cwd) =>
  withTemporaryFolder((folder) => {
    const file = join(folder, 'trace');
    const { status, stdout, stderr } = run(buildTracer(), [file, String(steps), ...command], { cwd });
    if (status === TRACER_FAILED || status === null) throw new Error(`cannot trace ${command[0]}:\n${stderr}`);
    const bytes = readFileSync(file);
    const records = Array.from({ length: bytes.length / 8 }, (_, index) => Number(bytes.readBigInt64LE(8 * index)));
    return { status, stdout, stderr, records };
  });

let graphModule;

/**
 * `hardened` names the functions to judge; without it, all of the executable is judged.
 * `graphFrom` is the file whose recovered graph is checked, which only a test of the oracle has reason to change.
 */
export async function observe(program, { args = [], hardened, steps = DEFAULT_STEPS, cwd = '.', graphFrom } = {}) {
  const path = resolve(cwd, program);
  const executable = new Executable(path, hardened);
  const { graphOf } = await (graphModule ??= importBundled('scripts/oracle/graph.ts'));
  const allowsEdge = graphOf(readFileSync(resolve(cwd, graphFrom ?? program)));
  const { records, ...outcome } = await trace([path, ...args], steps, cwd);
  const { findings, judged } = new Replay(executable, allowsEdge).run(records);
  if (judged === 0) throw new Error(`${program} ran no instruction that is to be judged`);
  return { ...outcome, findings: [...findings.values()], judged, isCutShort: records.at(-1) === Mark.limit };
}

export function summaryOf({ findings, judged, isCutShort, status }) {
  const end = isCutShort ? 'stopped at the limit' : `ended with ${status}`;
  const lines = findings.map(({ kind, message }) => `${kind}: ${message}`);
  return [
    ...lines,
    `the oracle judged ${judged} instructions, with ${findings.length} findings; the program ${end}`,
  ].join('\n');
}

export const passes = ({ findings, status }) => findings.length === 0 && status === 0;

/** Throws on any finding, and if the program fails. */
export async function requireClean(program, options) {
  const observed = await observe(program, options);
  if (!passes(observed)) throw new Error(summaryOf(observed));
  return observed;
}
