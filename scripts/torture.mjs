// Runs gcc's gcc.c-torture/execute, from Debian's sources, through `cc --strict`.
// Usage: npm run torture -- [--cc gcc]... [--level 2]... [--jobs N] [--rewrite] [START-OF-NAME]...
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { isMainThread } from 'node:worker_threads';
import { gccFolder } from './lib/debian-sources.mjs';
import { C_LIBRARIES, rewriteLibraries } from './lib/rewritten-libraries.mjs';
import { torture } from './lib/torture.mjs';
import { JOBS_OPTION, runTasks, serveTasks } from './lib/workers.mjs';

if (isMainThread) {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      cc: { type: 'string', multiple: true, default: ['gcc', 'clang-22'] },
      level: { type: 'string', multiple: true, default: ['0', '2'] },
      jobs: JOBS_OPTION,
      rewrite: { type: 'boolean' },
    },
  });
  const folder = gccFolder('gcc/testsuite/gcc.c-torture/execute');
  const isChosen = (name) => positionals.length === 0 || positionals.some((start) => name.startsWith(start));
  const sources = readdirSync(folder)
    .filter((name) => name.endsWith('.c') && isChosen(name))
    .map((name) => join(folder, name));
  const libraries = values.rewrite && rewriteLibraries(C_LIBRARIES);
  const tasks = values.cc.flatMap((compiler) =>
    values.level.flatMap((level) => sources.map((source) => ({ source, compiler, level, libraries }))),
  );
  await runTasks(import.meta.url, tasks, Number(values.jobs));
} else {
  serveTasks(torture);
}
