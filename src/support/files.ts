// Reading input, and writing output all at once or not at all. `-` is standard input or output.
import * as fs from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { onEarlyExit } from './cleanup.js';
import { causeOf, errorCode, MirfenceError } from './diagnostics.js';
import { checkSize, MAX_INPUT_BYTES } from './text.js';

/** Debug information makes binaries far larger than their code. */
export const MAX_BINARY_BYTES = 2047 * 1024 * 1024;

export interface Output {
  readonly path: string;
  readonly data: string | Uint8Array;
  /** Its permissions. Otherwise a file that is replaced keeps its own. */
  readonly mode?: number;
}

export function displayName(path: string): string {
  return path === '-' ? '<stdin>' : path;
}

/** What --save-temps names the stages for: the output, or if that is no file, the input in the current folder. */
export function stemOf(input: string, output: string = '-'): string {
  const isOnDisk = output !== '-' && !output.startsWith('/dev/');
  return (isOnDisk ? output : basename(input === '-' ? 'stdin' : input)).replace(/\.\w+$/, '');
}

/** Retries while a non-blocking pipe or terminal is not ready. */
function whenReady(transfer: () => number): number {
  for (;;) {
    try {
      return transfer();
    } catch (error) {
      if (errorCode(error) !== 'EAGAIN') throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2);
    }
  }
}

function readAll(descriptor: number, name: string, limit: number): Buffer {
  const stats = fs.fstatSync(descriptor);
  checkSize(stats.size, name, limit);
  if (stats.isFile() && stats.size > 0) return fs.readFileSync(descriptor);
  const chunks: Buffer[] = [];
  const chunk = Buffer.allocUnsafe(1 << 16);
  for (let size = 0, count; (count = whenReady(() => fs.readSync(descriptor, chunk))) > 0;) {
    checkSize((size += count), name, limit);
    chunks.push(Buffer.from(chunk.subarray(0, count)));
  }
  return Buffer.concat(chunks);
}

export function readInput(path: string, limit: number = MAX_INPUT_BYTES): Buffer {
  let descriptor = 0;
  try {
    if (path !== '-') descriptor = fs.openSync(path, 'r');
    return readAll(descriptor, displayName(path), limit);
  } catch (error) {
    throw error instanceof MirfenceError
      ? error
      : new MirfenceError(`cannot read the input: ${causeOf(error)}`, { file: displayName(path) });
  } finally {
    if (descriptor !== 0) fs.closeSync(descriptor);
  }
}

/** As a byte string. */
export function readText(path: string): string {
  return readInput(path).toString('latin1');
}

/** As a byte string, without reading the rest. */
export function firstBytes(path: string, count: number): string {
  const bytes = Buffer.alloc(count);
  const descriptor = fs.openSync(path, 'r');
  try {
    return bytes.toString('latin1', 0, fs.readSync(descriptor, bytes));
  } finally {
    fs.closeSync(descriptor);
  }
}

export function writeAll(descriptor: number, data: string | Uint8Array): void {
  const bytes = typeof data === 'string' ? Buffer.from(data) : data;
  for (let written = 0; written < bytes.length;) written += whenReady(() => fs.writeSync(descriptor, bytes, written));
}

let errorDescriptor = 2;

/** For a process whose standard error nobody will see. */
export function sendErrorsTo(path: string): void {
  errorDescriptor = fs.openSync(path, 'a');
}

/** Diagnostics are best effort: a closed standard error must not turn success into failure. */
export function writeError(data: string | Uint8Array): void {
  try {
    writeAll(errorDescriptor, data);
  } catch {
    // Nowhere is left to report it.
  }
}

function attempt<Result>(path: string, action: () => Result): Result {
  try {
    return action();
  } catch (error) {
    throw new MirfenceError(`cannot write the output: ${causeOf(error)}`, { file: path === '-' ? '<stdout>' : path });
  }
}

/** False for a word that cannot be a path, too. */
export function isFile(path: string): boolean {
  try {
    return fs.statSync(path).isFile();
  } catch {
    return false;
  }
}

function isStandardOutput(path: string): boolean {
  return path === '-' || path === '/dev/stdout';
}

/** Writes beside the target, so that a rename can put it in place. Devices and pipes cannot be replaced. */
function stage({ path, data, mode }: Output, temporaries: string[]): (() => void) | undefined {
  const existing = isStandardOutput(path) ? undefined : fs.statSync(path, { throwIfNoEntry: false });
  if (isStandardOutput(path) || (existing && !existing.isFile())) return undefined;
  const target = existing ? fs.realpathSync(path) : path;
  const temporary = join(dirname(target), `.mirfence-${process.pid}-${Math.random().toString(36).slice(2)}.tmp`);
  temporaries.push(temporary);
  fs.writeFileSync(temporary, data, { flag: 'wx' });
  if (mode ?? existing) fs.chmodSync(temporary, mode ?? existing!.mode);
  return () => fs.renameSync(temporary, target);
}

/** No file is replaced until every output has been written in full. */
export function writeOutputs(outputs: readonly Output[]): void {
  const temporaries: string[] = [];
  const discard = (): void => temporaries.filter((path) => fs.existsSync(path)).forEach((path) => fs.unlinkSync(path));
  const release = outputs.every(({ path }) => isStandardOutput(path)) ? undefined : onEarlyExit(discard);
  try {
    const commits = outputs.map((output) => attempt(output.path, () => stage(output, temporaries)));
    for (const { path, data } of outputs.filter((_, index) => !commits[index])) {
      attempt(path, () => (isStandardOutput(path) ? writeAll(1, data) : fs.writeFileSync(path, data)));
    }
    for (const [index, commit] of commits.entries()) if (commit) attempt(outputs[index].path, commit);
  } finally {
    discard();
    release?.();
  }
}

function identity(path: string): string | undefined {
  if (path === '-') return undefined;
  if (!fs.existsSync(path)) return resolve(path);
  const stats = fs.statSync(path);
  return stats.isFile() ? `${stats.dev}:${stats.ino}` : undefined;
}

export function refuseOverwrite(output: string | undefined, role: string, other: string, otherRole: string): void {
  if (output === undefined || identity(output) === undefined || identity(output) !== identity(other)) return;
  throw new MirfenceError(`the ${role} would overwrite the ${otherRole}; give it another path`, { file: output });
}
