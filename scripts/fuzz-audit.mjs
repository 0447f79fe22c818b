// Audits or rewrites seeded mutations of ELF files and archives, in a worker that is stopped if one hangs.
// Usage: npm run fuzz-audit -- [--seeds 10000] [--first 1] [--rewrite]
import { once } from 'node:events';
import { parseArgs } from 'node:util';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { build } from 'esbuild';
import { fuzzAudit } from './lib/fuzz-audit.mjs';
import { repo, withTemporaryFolder } from './lib/tools.mjs';

const HANG_SECONDS = 20;
const BUNDLE = repo('build/audit.mjs');

if (isMainThread) {
  const { values } = parseArgs({
    options: {
      seeds: { type: 'string', default: '10000' },
      first: { type: 'string', default: '1' },
      rewrite: { type: 'boolean' },
    },
  });
  await build({
    entryPoints: [repo(values.rewrite ? 'scripts/lib/rewrite-in-process.ts' : 'src/audit/audit.ts')],
    bundle: true,
    platform: 'node',
    format: 'esm',
    outfile: BUNDLE,
  });
  await withTemporaryFolder(async (folder) => {
    const worker = new Worker(new URL(import.meta.url), {
      workerData: [Number(values.first), Number(values.seeds), folder],
    });
    let watchdog;
    worker.on('message', (seed) => {
      clearTimeout(watchdog);
      watchdog = setTimeout(() => {
        console.error(`seed ${seed} has not ended after ${HANG_SECONDS} s`);
        void worker.terminate();
      }, 1000 * HANG_SECONDS).unref();
    });
    [process.exitCode] = await once(worker, 'exit');
  });
} else {
  const { audit, rewrite } = await import(BUNDLE);
  const outcomes = await fuzzAudit(...workerData, audit ?? rewrite, (seed) => parentPort.postMessage(seed));
  for (const [outcome, count] of Object.entries(outcomes)) console.log(`${count} ${outcome}`);
}
