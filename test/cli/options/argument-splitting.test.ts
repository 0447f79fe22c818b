// mirfence takes its own options from a command line, and leaves the rest to the tool that it stands in for.
import { expect, test } from '@jest/globals';
import { splitArguments } from '../../../src/cli/options/command.js';
import { linkVerdictOptions } from '../../../src/cli/options/verdict-options.js';
import { cargoAuditOptions } from '../../../src/cli/tasks/audit-cargo.js';

test.each([
  ['cc', '--audit-link -f x -fpic --function f --all --function-sections', '', '-f x -fpic --function-sections'],
  ['cc', '--all --format x', '', '--all --format x'],
  ['cc', '--all --format json a.c', '--audit-link', 'a.c'],
  ['cargo', 'build --all --audit-link --audit-all --format json', '', 'build --all'],
  ['cargo', 'run x --format json -- --audit-link', '', 'run x --format json -- --audit-link'],
])("of %s %s, with '%s' in the environment, the tool gets %s", (name, line, preset, rest) => {
  const options = {
    'audit-link': { type: 'boolean' } as const,
    ...linkVerdictOptions,
    ...(name === 'cargo' && cargoAuditOptions),
  };
  expect(splitArguments(line.split(' '), options, /^-o$/, [preset]).rest.join(' ')).toBe(rest);
});
