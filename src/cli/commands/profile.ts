// mirfence profile: where the fences of a run went.
import { statSync } from 'node:fs';
import { inFile } from '../../audit/inputs.js';
import { demangle } from '../../audit/symbolise.js';
import { readRecords } from '../../counts/format.js';
import { CountedProgram, makeProfile, type Profile } from '../../counts/profile.js';
import { readElf } from '../../elf/elf.js';
import { formatProfilePage, type SourceReader } from '../../report/profile-page.js';
import { formatProfile } from '../../report/profile.js';
import { formatJson } from '../../report/table.js';
import { MirfenceError } from '../../support/diagnostics.js';
import {
  displayName,
  isFile,
  MAX_BINARY_BYTES,
  readInput,
  refuseOverwrite,
  writeOutputs,
} from '../../support/files.js';
import { withWorkspace, type Workspace } from '../../support/workspace.js';
import { Exit, type Command } from '../options/command.js';

const FORMATS = ['text', 'json', 'html'] as const;
const DEFAULT_TOP = 15;

interface Flags {
  readonly format?: (typeof FORMATS)[number];
  readonly output: string;
  readonly top?: number;
}

async function readProfile(workspace: Workspace, path: string, countFiles: readonly string[]): Promise<Profile> {
  const name = displayName(path);
  const program = inFile(name, () => new CountedProgram(readElf(readInput(path, MAX_BINARY_BYTES))));
  for (const counts of countFiles) {
    const file = displayName(counts);
    if (!program.add(inFile(file, () => readRecords(readInput(counts)))))
      throw new MirfenceError(`these counts are of another build than '${name}'; run that one again`, { file });
  }
  const { executed } = program;
  const names = await demangle(
    workspace,
    executed.map((fence) => fence.function),
  );
  return makeProfile(
    name,
    executed.map((fence) => ({ ...fence, function: names.get(fence.function) ?? fence.function })),
  );
}

function sourceReader(program: string, output: string): SourceReader {
  const built = isFile(program) ? statSync(program).mtimeMs : Infinity;
  return (file) => {
    if (!isFile(file)) return undefined;
    refuseOverwrite(output, 'output', file, 'source');
    try {
      return { lines: readInput(file).toString().split(/\r?\n/), hasChanged: statSync(file).mtimeMs > built };
    } catch (error) {
      if (error instanceof MirfenceError) return undefined;
      throw error;
    }
  };
}

export const profileCommand: Command<Flags> = {
  usage: 'profile PROGRAM COUNTS..',
  summary: 'Show which functions and lines ran the fences of a --count-fences build, and why',
  options: {
    format: {
      type: 'string',
      choices: FORMATS,
      describe: 'The form of the output',
      defaultDescription: "text, or by the output's extension",
    },
    output: { type: 'string', alias: 'o', default: '-', describe: 'Where to write it' },
    top: { type: 'number', describe: 'How many functions and lines to list', defaultDescription: String(DEFAULT_TOP) },
  },
  examples: [
    ['mirfence cc --count-fences -O2 -g app.c -o app', 'Build for measuring, not for signing'],
    ['MIRFENCE_COUNTS=app.counts ./app', 'Run it'],
    ['mirfence profile app app.counts -o app.html', 'Write a page with the annotated source'],
  ],
  run: (flags, files) =>
    withWorkspace({}, async (workspace) => {
      const { output, top = DEFAULT_TOP, format = FORMATS.find((each) => output.endsWith(`.${each}`)) } = flags;
      const [program, ...counts] = files;
      if (counts.length === 0)
        throw new MirfenceError("'mirfence profile' takes a program, and the counts that it wrote to $MIRFENCE_COUNTS");
      if (!Number.isInteger(top) || top < 1) throw new MirfenceError('--top takes a whole number, 1 or more');
      for (const file of files) refuseOverwrite(output, 'output', file, 'input');
      const profile = await readProfile(workspace, program, counts);
      const formats = {
        text: () => formatProfile(profile, top),
        json: () => formatJson(profile),
        html: () => formatProfilePage(profile, top, sourceReader(program, output)),
      };
      writeOutputs([{ path: output, data: formats[format ?? 'text']() }]);
      return Exit.fine;
    }),
};
