// The command line: picks the command, parses its options, and turns errors into messages and exit codes.
import yargs, { type Argv } from 'yargs';
import { version } from '../../package.json';
import { formatDiagnostic } from '../report/diagnostics.js';
import { causeOf, MirfenceError } from '../support/diagnostics.js';
import { writeError, writeOutputs } from '../support/files.js';
import { SpliceMismatch } from '../splice/graft.js';
import { splitWords } from '../splice/llc-arguments.js';
import { ToolFailure } from '../support/workspace.js';
import { auditCommand } from './audit.js';
import { ccCommand, cxxCommand } from './cc.js';
import { checkCommand } from './check.js';
import { Exit, splitArguments, type Command } from './command.js';
import { diffCommand } from './diff.js';
import { graphCommand } from './graph.js';
import { hardenCommand } from './harden.js';
import { llcCommand } from './llc.js';
import { clearProgress, usesColour } from './terminal.js';

type AnyCommand = Command<never>;

const COMMANDS: readonly AnyCommand[] = [
  hardenCommand,
  llcCommand,
  ccCommand,
  cxxCommand,
  checkCommand,
  graphCommand,
  diffCommand,
  auditCommand,
];
const CRASH_LINES = 100;
const EPILOGUE = 'Exit codes: 0 fine, 1 gadgets or differences found, 2 bad input, usage or tool failure.';

const nameOf = ({ usage }: AnyCommand): string => usage.split(' ')[0];

function newParser(helpCommand: string): Argv {
  return yargs()
    .scriptName('mirfence')
    .locale('en')
    .version(version)
    .help(false)
    .exitProcess(false)
    .parserConfiguration({
      'boolean-negation': false,
      'parse-positional-numbers': false,
      'dot-notation': false,
      'populate--': true,
    })
    .fail((message, error) => {
      throw new MirfenceError(`${(message ?? causeOf(error)).replace(/\s*\n\s*/g, ' ')}; see '${helpCommand} --help'`);
    });
}

function withOptions(parser: Argv, { options }: AnyCommand): Argv {
  const last = (value: unknown): unknown => (Array.isArray(value) ? value.at(-1) : value);
  for (const [name, option] of Object.entries(options)) {
    parser.option(
      name,
      option.type === 'boolean' ? option : { ...option, requiresArg: true, ...(option.array ? {} : { coerce: last }) },
    );
  }
  return parser;
}

async function showHelp(parser: Argv, examples: AnyCommand['examples']): Promise<number> {
  // Destructured because the build replaces `process.stdout.columns`, which yargs reads as it loads.
  const { columns } = process.stdout;
  const help = await parser
    .help()
    .alias('help', 'h')
    .wrap(Math.min(120, columns || 120))
    .getHelp();
  const shown = examples.map(([command, meaning]) => `  # ${meaning}\n  ${command}\n`).join('');
  writeOutputs([{ path: '-', data: `${help}\n\nExamples:\n${shown}\n${EPILOGUE}\n` }]);
  return Exit.fine;
}

function asksForHelp(args: readonly string[]): boolean {
  return args.includes('--help') || args.includes('-h');
}

function runCommand(command: AnyCommand, args: readonly string[], isWrapper: boolean): Promise<number> | number {
  const parser = withOptions(newParser(`mirfence ${nameOf(command)}`), command);
  if (!isWrapper && asksForHelp(args))
    return showHelp(parser.usage(`mirfence ${command.usage}\n\n${command.summary}.`), command.examples);
  if (command.dropIn) {
    const { own, rest } = splitArguments(args, command.options, command.dropIn.valueOptions);
    return command.run(
      parser
        .version(false)
        .strict()
        .parseSync([...splitWords(process.env.MIRFENCE_FLAGS ?? ''), ...own]) as never,
      rest,
    );
  }
  const flags = parser.strictOptions().parseSync([...args]);
  if (flags.version) return Exit.fine;
  const files = [
    ...flags._,
    ...(command.usage.includes(' [-- ') ? [] : ((flags['--'] as string[] | undefined) ?? [])),
  ].map(String);
  if (files.length > 1 && !command.usage.includes('FILE..'))
    throw new MirfenceError(`'mirfence ${nameOf(command)}' takes one file, but got ${files.length}`);
  return command.run(flags as never, files);
}

/** Help, the version and shell completion. */
async function runTopLevel(args: readonly string[]): Promise<number> {
  const parser = newParser('mirfence').usage(
    'mirfence COMMAND [OPTIONS]\n\nLoad Value Injection hardening for x86-64.',
  );
  for (const command of COMMANDS)
    parser.command(nameOf(command), command.summary, (builder) => withOptions(builder, command));
  parser.completion('completion', 'Print a shell completion script');
  if (asksForHelp(args) || args[0] === 'help')
    return showHelp(
      parser,
      COMMANDS.filter((command) => command !== cxxCommand).map(({ examples }) => examples[0]),
    );
  if (!['--version', 'completion', '--get-yargs-completions'].includes(args[0])) {
    throw new MirfenceError(
      `${args.length > 0 ? `unknown command '${args[0]}'` : 'no command given'}; choose one of ${COMMANDS.map(nameOf).join(', ')}, or see 'mirfence --help'`,
    );
  }
  await parser.parseAsync([...args]);
  return Exit.fine;
}

function reportFailure(error: unknown): number {
  clearProgress();
  // A crashing llc can print whole functions before its cause.
  if (error instanceof ToolFailure)
    writeError(
      error.result.stderr
        .split('\n')
        .slice(error.result.signal ? -CRASH_LINES : 0)
        .join('\n'),
    );
  const known = error instanceof MirfenceError;
  const message = known
    ? error.message
    : `internal error: ${causeOf(error)}; please report it, with the output of MIRFENCE_DEBUG=1`;
  writeError(formatDiagnostic('error', message, known ? error.location : undefined, usesColour(2)));
  if (process.env.MIRFENCE_DEBUG) writeError(`${(error as Error).stack}\n`);
  return error instanceof SpliceMismatch ? Exit.findings : Exit.failure;
}

/** `wrapper` is the command that a compiler wrapper stands for; there, even --help is clang's. */
export async function main(args: readonly string[], wrapper?: 'cc' | 'c++'): Promise<number> {
  try {
    const command = COMMANDS.find((candidate) => nameOf(candidate) === (wrapper ?? args[0]));
    return await (command
      ? runCommand(command, wrapper ? args : args.slice(1), wrapper !== undefined)
      : runTopLevel(args));
  } catch (error) {
    return reportFailure(error);
  }
}
