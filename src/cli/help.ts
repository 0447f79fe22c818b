// Help and shell completion, which yargs makes from the commands' option tables.
import yargs, { type Argv } from 'yargs';
import { version } from '../../package.json';
import { writeOutputs } from '../support/files.js';
import { COMMANDS, type AnyCommand } from './commands/all.js';

const EPILOGUE = 'Exit codes: 0 fine, 1 gadgets or differences found, 2 bad input, usage or tool failure.';

function newParser(usage: string): Argv {
  return yargs()
    .scriptName('mirfence')
    .locale('en')
    .version(version)
    .help(false)
    .exitProcess(false)
    .parserConfiguration({ 'boolean-negation': false })
    .usage(usage);
}

async function show(parser: Argv, examples: AnyCommand['examples']): Promise<void> {
  const help = await parser
    .help()
    .alias('help', 'h')
    .wrap(Math.min(120, process.stdout.columns || 120))
    .getHelp();
  const shown = examples.map(([command, meaning]) => `  # ${meaning}\n  ${command}\n`).join('');
  writeOutputs([{ path: '-', data: `${help}\n\nExamples:\n${shown}\n${EPILOGUE}\n` }]);
}

async function topLevel(): Promise<{ parser: Argv; examples: AnyCommand['examples'] }> {
  const parser = newParser('mirfence COMMAND [OPTIONS]\n\nLoad Value Injection hardening for x86-64.');
  const examples = [];
  for (const [name, load] of COMMANDS) {
    const command = await load();
    parser.command(name, command.summary, (builder) => builder.options(command.options));
    if (name !== 'c++') examples.push(command.examples[0]);
  }
  return { parser: parser.completion('completion', 'Print a shell completion script'), examples };
}

export async function showHelp(command?: AnyCommand): Promise<void> {
  if (command) {
    const parser = newParser(`mirfence ${command.usage}\n\n${command.summary}.`).options(command.options);
    return show(parser, command.examples);
  }
  const { parser, examples } = await topLevel();
  return show(parser, examples);
}

export async function complete(args: readonly string[]): Promise<void> {
  await (await topLevel()).parser.parseAsync([...args]);
}
