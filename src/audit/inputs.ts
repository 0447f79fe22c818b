// The ELF files that an audit's arguments stand for.
import { basename, dirname, isAbsolute, join } from 'node:path';
import { isArchive, readArchive } from '../elf/archive.js';
import { MalformedFile } from '../elf/bytes.js';
import { MirfenceError } from '../support/diagnostics.js';
import { isFile } from '../support/files.js';

export interface Input {
  /** The file, or `archive(member)`. */
  readonly file: string;
  readonly bytes: Buffer;
  /** Its name in the archive that holds it. */
  readonly member?: string;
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

function* membersOf(input: Input, path: string, read: (path: string) => Buffer, depth: number): Generator<Input> {
  const { file, bytes } = input;
  if (!isArchive(bytes)) return yield input;
  if (depth === MAX_NESTING) throw new MirfenceError('archives hold each other without end', { file });
  for (const member of inFile(file, () => readArchive(bytes))) {
    const own = member.bytes ? path : isAbsolute(member.name) ? member.name : join(dirname(path), member.name);
    if (!member.bytes && !isFile(own))
      throw new MirfenceError(`this thin archive names '${own}', which is missing or not a file`, { file });
    yield* membersOf(
      { file: `${file}(${member.name})`, bytes: member.bytes ?? read(own), member: member.name },
      own,
      read,
      depth + 1,
    );
  }
}

export function inputsIn(path: string, read: (path: string) => Buffer): Generator<Input> {
  return membersOf({ file: path, bytes: read(path) }, path, read, 0);
}

/** As members of a new archive. */
export function withReplacements(
  inputs: readonly Input[],
  replacements: ReadonlyMap<Input, Buffer>,
): { name: string; bytes: Buffer }[] {
  return inputs.map((input) => ({
    name: basename(input.member ?? input.file),
    bytes: replacements.get(input) ?? input.bytes,
  }));
}
