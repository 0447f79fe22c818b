// The ELF files that an audit's arguments stand for.
import { statSync } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';
import { isArchive, readArchive } from '../elf/archive.js';
import { MalformedFile } from '../elf/bytes.js';
import { MirfenceError } from '../support/diagnostics.js';

export interface Input {
  /** The file, or `archive(member)`. */
  readonly file: string;
  readonly bytes: Buffer;
  readonly isMember: boolean;
}

const MAX_NESTING = 4;

/** Gives errors about a file's content the file's name. */
export function inFile<Result>(file: string, work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    throw error instanceof MalformedFile ? new MirfenceError(error.message, { file }) : error;
  }
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

export function* inputsIn(
  path: string,
  read: (path: string) => Buffer,
  file: string = path,
  depth: number = 0,
  bytes: Buffer = read(path),
): Generator<Input> {
  if (!isArchive(bytes)) return yield { file, bytes, isMember: depth > 0 };
  if (depth === MAX_NESTING) throw new MirfenceError('archives hold each other without end', { file });
  for (const member of inFile(file, () => readArchive(bytes))) {
    const memberPath = member.bytes ? path : isAbsolute(member.name) ? member.name : join(dirname(path), member.name);
    if (!member.bytes && !isFile(memberPath)) {
      throw new MirfenceError(`this thin archive names '${memberPath}', which is missing or not a file`, { file });
    }
    yield* inputsIn(memberPath, read, `${file}(${member.name})`, depth + 1, member.bytes);
  }
}
