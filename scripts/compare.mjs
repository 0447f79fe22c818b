// Checks that a refactoring changes no behaviour: runs a commit's build and the working tree's over a corpus, and
// compares their exit codes, messages and files byte for byte.
// Usage: npm run compare -- COMMIT [--only GROUP]... [--input FILE]... [--tree FOLDER] [--jobs N]
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { isMainThread } from 'node:worker_threads';
import { commandsFor, GROUPS } from './compare/corpus.mjs';
import { buildCommit, digestOf, outputsOf, rememberedDigest } from './compare/outputs.mjs';
import { repo, succeed } from './lib/tools.mjs';
import { JOBS_OPTION, runTasks, serveTasks } from './lib/workers.mjs';

function keep(folder, outputs) {
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  for (const [name, bytes] of Object.entries(outputs)) writeFileSync(join(folder, name), bytes, 'latin1');
}

async function compare({ group, title, args, oldTree, newTree }) {
  const after = await outputsOf(newTree, args);
  // The exit code is part of the outcome, so that a group in which both builds always fail stands out.
  const same = { outcome: `${group}: identical, with exit code ${after.status}` };
  if (digestOf(after) === (await rememberedDigest(oldTree, args))) return same;

  // The digest may be from before a compiler was upgraded, so only a new run shows a difference.
  const before = await outputsOf(oldTree, args);
  const different = Object.keys({ ...before, ...after }).filter((name) => before[name] !== after[name]);
  if (different.length === 0) return same;
  const folder = join(newTree, 'build/compare/differences', `${group} ${title}`.replace(/[^\w.+-]+/g, '_'));
  keep(join(folder, 'before'), before);
  keep(join(folder, 'after'), after);
  return { outcome: `${group}: DIFFERENT`, failure: `${group} ${title}: ${different.join(', ')}; see ${folder}` };
}

function chosenCommands({ only, input }) {
  const unknown = only.find((group) => !Object.hasOwn(GROUPS, group));
  if (unknown) throw new Error(`there is no group '${unknown}'; choose from ${Object.keys(GROUPS).join(', ')}`);
  const groups = only.length + input.length > 0 ? only : Object.keys(GROUPS);
  return [
    ...groups.flatMap((group) => GROUPS[group]().map((command) => ({ group, ...command }))),
    ...input.flatMap((file) => commandsFor(resolve(file)).map((command) => ({ group: 'inputs', ...command }))),
  ];
}

async function main() {
  const list = { type: 'string', multiple: true, default: [] };
  const options = { only: list, input: list, tree: { type: 'string', default: repo('') }, jobs: JOBS_OPTION };
  const { values, positionals } = parseArgs({ options, allowPositionals: true });
  if (positionals.length !== 1) throw new Error('name one commit to compare the working tree with');
  const commands = chosenCommands(values);
  const [oldTree, newTree] = [buildCommit(positionals[0]), resolve(values.tree)];
  succeed(process.execPath, [join(newTree, 'scripts/build.mjs'), '--no-types']);
  const tasks = commands.map((command) => ({ ...command, oldTree, newTree }));
  await runTasks(import.meta.url, tasks, Number(values.jobs));
}

if (isMainThread) await main();
else serveTasks(compare);
