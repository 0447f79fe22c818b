// Builds dist/: the bundled command line with its code cache, the library with its types, and the plugin host.
import { isAscii } from 'node:buffer';
import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const require = createRequire(import.meta.url);
const manifest = JSON.parse(readFileSync('package.json', 'utf8'));

/** The command line runs as a cached script, where import() is unavailable; this real module does it instead. */
const importShim = {
  name: 'import-shim',
  setup(bundler) {
    bundler.onResolve({ filter: /^@hpcc-js\// }, ({ path }) => ({ path, namespace: 'shim' }));
    bundler.onLoad({ filter: /./, namespace: 'shim' }, ({ path }) => ({
      contents: `export const Graphviz = { load: () => require('./import.cjs')(${JSON.stringify(path)}).then((exports) => exports.Graphviz.load()) };`,
    }));
    bundler.onResolve({ filter: /^\.\/import\.cjs$/ }, ({ path }) => ({ path, external: true }));
  },
};

function thirdPartyNotices(metafiles) {
  const inputs = metafiles.flatMap(({ outputs }) => Object.values(outputs)).flatMap((output) => Object.keys(output.inputs));
  const packages = new Set(inputs.map((path) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path)?.[0]).filter(Boolean));
  return [...packages].sort().map((folder) => {
    const { name, version, license } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
    const file = readdirSync(folder).find((entry) => /^licen[cs]e/i.test(entry));
    return `${name} ${version} (${license})\n\n${file ? readFileSync(join(folder, file), 'utf8') : ''}`;
  }).join(`\n${'-'.repeat(80)}\n`);
}

rmSync('dist', { recursive: true, force: true });
const common = { bundle: true, platform: 'node', target: 'node20', metafile: true, logLevel: 'warning', legalComments: 'none' };
const results = await Promise.all([
  build({
    ...common, entryPoints: { cli: 'src/cli/main.ts' }, outdir: 'dist', outExtension: { '.js': '.cjs' }, format: 'cjs', plugins: [importShim],
    minifyWhitespace: true, minifySyntax: true,
    define: { 'import.meta.url': 'importMetaUrl' }, banner: { js: "'use strict';const importMetaUrl = require('node:url').pathToFileURL(__filename).href;" },
  }),
  build({ ...common, entryPoints: { launch: 'src/cli/launch.ts' }, outdir: 'dist', outExtension: { '.js': '.cjs' }, format: 'cjs' }),
  build({ ...common, entryPoints: { index: 'src/index.ts', 'plugin-host': 'src/cut/plugin-host.ts' }, outdir: 'dist', format: 'esm' }),
]);
if (!isAscii(readFileSync('dist/cli.cjs'))) throw new Error('the launcher reads dist/cli.cjs as ASCII');
writeFileSync('dist/import.cjs', 'module.exports = (name) => import(name);\n');
writeFileSync('dist/THIRD-PARTY-NOTICES.txt', thirdPartyNotices(results.map(({ metafile }) => metafile)));
for (const [name, path] of Object.entries(manifest.bin)) {
  const wrapper = name === 'mirfence' ? '' : `, '${name.slice('mirfence-'.length)}'`;
  writeFileSync(path, `#!/usr/bin/env node\nrequire('./launch.cjs').launch(__dirname${wrapper});\n`, { mode: 0o755 });
}

// A run on the example first, so that the cache holds the functions that hardening needs.
const { cli, script } = require('../dist/launch.cjs').load(join(process.cwd(), 'dist'));
if (await cli.main(['harden', 'docs/examples/lookup.mir', '-o', 'dist/warm-up.mir']) !== 0) process.exit(1);
rmSync('dist/warm-up.mir');
writeFileSync('dist/cli.cache', script.createCachedData());

if (!process.argv.includes('--no-types')) {
  execFileSync(process.execPath, [require.resolve('typescript/bin/tsc'), '--declaration', '--emitDeclarationOnly', '--noCheck', '--outDir', 'dist/types'], { stdio: 'inherit' });
  if (!existsSync(manifest.types)) throw new Error(`${manifest.types} was not built`);
}
