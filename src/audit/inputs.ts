// Expands a path into the files to audit or rewrite: the file itself, or each member if it is an archive.
import { basename, dirname, isAbsolute, join } from 'node:path';
import { isArchive, readArchive } from '../elf/archive.js';
import { MalformedFile } from '../elf/bytes.js';
import { MirfenceError } from '../support/diagnostics.js';
import { isFile } from '../support/files.js';

export interface Input {
  /** The name for messages: the path, or `archive(member)`. */
  readonly file: string;
  readonly bytes: Buffer;
  /** Its name in the archive that holds it. */
  readonly member?: string;
}

/** A thin archive can name itself, so the depth of archives within archives needs a limit. */
const MAX_NESTING = 4;

/** Runs `work`, and turns any complaint of the ELF readers into an error for the user that names the file. */
export function inFile<Result>(file: string, work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    throw error instanceof MalformedFile ? new MirfenceError(error.message, { file }) : error;
  }
}

/**
 * Yields the input itself, or if it is an archive, its members and theirs. `path` is the file on disk that holds the
 * input. A thin archive holds only the paths of its members, which are relative to its own folder.
 */
function* expand(input: Input, path: string, read: (path: string) => Buffer, depth: number): Generator<Input> {
  const { file, bytes } = input;
  if (!isArchive(bytes)) {
    yield input;
    return;
  }
  if (depth === MAX_NESTING) throw new MirfenceError('archives hold each other without end', { file });
  for (const { name, bytes: storedBytes } of inFile(file, () => readArchive(bytes))) {
    let memberPath = path;
    if (!storedBytes) {
      memberPath = isAbsolute(name) ? name : join(dirname(path), name);
      if (!isFile(memberPath))
        throw new MirfenceError(`this thin archive names '${memberPath}', which is missing or not a file`, { file });
    }
    const member = { file: `${file}(${name})`, bytes: storedBytes ?? read(memberPath), member: name };
    yield* expand(member, memberPath, read, depth + 1);
  }
}

/** Yields the file at this path, or each of its members in order if it is an archive. */
export function inputsIn(path: string, read: (path: string) => Buffer): Generator<Input> {
  return expand({ file: path, bytes: read(path) }, path, read, 0);
}

/** Lists the inputs as the members of a new archive, each with its new bytes if `replacements` has any. */
export function withReplacements(
  inputs: readonly Input[],
  replacements: ReadonlyMap<Input, Buffer>,
): { name: string; bytes: Buffer }[] {
  return inputs.map((input) => ({
    name: basename(input.member ?? input.file),
    bytes: replacements.get(input) ?? input.bytes,
  }));
}
