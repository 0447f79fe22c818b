// The few settings of cargo's configuration that mirfence must carry on, since it overrides them.
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { parse } from 'smol-toml';
import { causeOf, MirfenceError } from '../../support/diagnostics.js';
import { readInput } from '../../support/files.js';

/** Nearest first, which is the order of precedence. */
function configFiles(): string[] {
  const folders = [process.cwd()];
  while (dirname(folders.at(-1)!) !== folders.at(-1)) folders.push(dirname(folders.at(-1)!));
  const homes = [
    ...folders.map((folder) => join(folder, '.cargo')),
    process.env.CARGO_HOME || join(homedir(), '.cargo'),
  ];
  return homes.flatMap(
    (home) => ['config', 'config.toml'].map((name) => join(home, name)).find((path) => existsSync(path)) ?? [],
  );
}

/** A key of `[build]`, from the environment or a file. A program's path is made absolute. */
export function buildSetting(key: string): string[] {
  const fromEnvironment = process.env[`CARGO_BUILD_${key.toUpperCase().replaceAll('-', '_')}`];
  if (fromEnvironment !== undefined) return [fromEnvironment].filter(Boolean);
  for (const file of configFiles()) {
    let value: unknown;
    try {
      value = (
        parse(
          readInput(file)
            .toString()
            .replace(/^\ufeff/, ''),
        ).build as Record<string, unknown> | undefined
      )?.[key];
    } catch (error) {
      throw new MirfenceError(`cannot read cargo's configuration: ${causeOf(error).split('\n')[0]}`, {
        file,
        line: (error as { line?: number }).line,
      });
    }
    if (value !== undefined)
      return [value]
        .flat()
        .map(String)
        .map((text) => (text.includes('/') ? resolve(dirname(file), '..', text) : text));
  }
  return [];
}
