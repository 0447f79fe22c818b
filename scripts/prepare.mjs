// Builds mirfence when npm installs or packs it, and makes up for what a global install leaves out.
import { execFileSync } from 'node:child_process';
import { copyFileSync, existsSync, lstatSync, mkdirSync, realpathSync, unlinkSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = realpathSync(fileURLToPath(new URL('..', import.meta.url)));
const { env } = process;

function installModules(folder, which) {
  // npm hands its own settings down, --global among them.
  const settings = ['--global=false', '--location=project', '--dry-run=false', '--prefix', folder];
  const args = ['ci', which, ...settings, '--ignore-scripts', '--no-audit', '--no-fund'];
  execFileSync(process.execPath, [env.npm_execpath, ...args], { cwd: folder, stdio: ['ignore', 2, 2] });
}

/**
 * For a git URL, npm runs itself in a temporary clone to fetch the build tools. Under --global, that run instead links
 * the clone into place, and the package would be unpacked through the link and vanish with the clone.
 */
function undoLinkToClone() {
  const installed = join(env.npm_config_global_prefix ?? '', 'lib/node_modules/mirfence');
  const isLinked = lstatSync(installed, { throwIfNoEntry: false })?.isSymbolicLink() && existsSync(installed);
  if (!isLinked || realpathSync(installed) !== root) return;
  unlinkSync(installed);
  mkdirSync(installed);
  for (const name of ['package.json', 'package-lock.json']) copyFileSync(join(root, name), join(installed, name));
  installModules(installed, '--omit=dev');
}

// That run is followed by another from the npm that the user started, so it need not build.
const isGitClone = basename(root).startsWith('git-clone');
if (!(isGitClone && env._PACOTE_NO_PREPARE_ && env.npm_config_global === 'true')) {
  if (!existsSync(join(root, 'node_modules/esbuild/package.json'))) installModules(root, '--include=dev');
  await import('./build.mjs');
  if (isGitClone) undoLinkToClone();
}
